import pytest

from toor_tf.__main__ import COMMANDS


@pytest.mark.parametrize("name", COMMANDS)
def test_help_answers_without_tensorflow(commands, tmp_path, name):
    outcome = commands.run(name, "--help", cwd=tmp_path, env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert outcome.returncode == 0
    assert f"python -m toor_tf.{name}" in outcome.stdout
    assert "absl.flags" in outcome.stderr
    assert "| tensorflow\n" not in outcome.stderr.replace("  ", "")
    assert " tensorflow.python" not in outcome.stderr


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("train --zeta=1.5", "from 0 to 1"),
        ("train --zeta=nan", "not a finite number"),
        ("train --steps=ten", "not a whole number"),
        ("train --method=tor", "Did you mean toor?"),
        ("train --stepz=1", "Did you mean: steps"),
        ("train --backbone=wrn-27-2", "depth is 10, 16"),
        ("train --dataset=digits --labeled=photos", "--dataset is for a named data set"),
        ("train --unlabeled=photos", "need --labeled"),
        ("train --flagfile=missing.cfg", "missing.cfg does not exist"),
        ("train cifar10", "Unexpected argument"),
        ("predict --images=photos", "--model"),
        ("count", "There is no project answers.csv"),
        ("export", "no run in runs/"),
        ("export --model=a --run_dir=b", "Give one of them"),
        ("report", "no finished run"),
        ("__main__ perdict", "Did you mean predict?"),
        ("__main__ predict --images=photos --top=0", "at least 1"),
        ("evaluate --model=nothing --images=photos", "holds no exported model"),
    ],
)
def test_a_mistake_gets_a_short_message_and_leaves_nothing(forked_commands, tmp_path, line, words):
    assert_refused(forked_commands, tmp_path, line, words)


def test_the_message_stays_short_after_tensorflow_has_started(commands, tmp_path):
    assert_refused(commands, tmp_path, "train --num_unlabeled=9000", "Use --num_unlabeled=")


def assert_refused(commands, tmp_path, line, words):
    outcome = commands.run(*line.split(), cwd=tmp_path)
    assert outcome.returncode == 1
    assert outcome.stderr.startswith("Error: ")
    assert words in outcome.stderr
    assert outcome.stderr.count("\n") <= 3
    assert not list(tmp_path.iterdir())

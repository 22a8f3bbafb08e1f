import dataclasses
import re

from toor_tf.config.settings import Settings

ALL_FLAGS = {field.name for field in dataclasses.fields(Settings)} | {"verbose", "flagfile"}


def listed(text):
    return re.findall(r"^  --(?:\[no\])?(\w+)", text, re.MULTILINE)


def test_train_shows_a_dozen_flags_by_topic_and_points_to_the_rest(commands, tmp_path):
    text = commands.run("train", "--help", cwd=tmp_path).stdout
    assert len(listed(text)) == 12
    assert "Your own images:\n  --labeled " in text
    assert text.endswith(f"--helpfull shows all {len(ALL_FLAGS)} flags.\n")


def test_helpfull_shows_every_flag_without_tensorflow(commands, tmp_path):
    outcome = commands.run("train", "--helpfull", cwd=tmp_path, env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert outcome.returncode == 0
    assert sorted(listed(outcome.stdout)) == sorted(ALL_FLAGS)
    assert "absl.flags" in outcome.stderr
    assert " tensorflow.python" not in outcome.stderr


def test_another_command_shows_all_its_flags_at_once(commands, tmp_path):
    text = commands.run("experiment", "--help", cwd=tmp_path).stdout
    assert set(listed(text)) >= ALL_FLAGS
    assert "--helpfull" not in text

import pytest
from absl import flags

from toor_tf.cli import command
from toor_tf.cli.settings_flags import define_settings_flags
from toor_tf.errors import ToorError


@pytest.fixture
def parse(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my.cfg").write_text("--answers=a, b.csv\n--answers=c.csv\n--unlabeled=pool\n--seed=1\n")
    before, given = set(flags.FLAGS), define_settings_flags()

    def parsed(*arguments):
        flags.FLAGS.unparse_flags()
        command.parse(arguments)
        return given()

    yield parsed
    flags.FLAGS.remove_flag_values(set(flags.FLAGS) - before)


def test_a_repeatable_flag_adds_up_within_a_file_and_on_the_command_line(parse):
    assert parse().answers is None
    assert parse("--flagfile=my.cfg").answers == ("a, b.csv", "c.csv")
    assert parse("--unlabeled=a,b", "--unlabeled", "c").unlabeled == ("a,b", "c")


@pytest.mark.parametrize("order", [1, -1])
def test_the_command_line_replaces_a_flag_file(parse, order):
    settings = parse(*["--flagfile=my.cfg", "--answers=d.csv", "--seed=2"][::order])
    assert (settings.answers, settings.unlabeled, settings.seed) == (("d.csv",), ("pool",), 2)


@pytest.mark.parametrize("line", ["--labeled=a --labeled=b", "-labeled a --flagfile=my.cfg --labeled b"])
def test_a_second_value_is_refused(parse, line):
    with pytest.raises(ToorError, match="--labeled is given 2 times"):
        parse(*line.split())

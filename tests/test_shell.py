import shlex
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from toor_tf import shell
from toor_tf.shell import command_line, pip_install, quoted


@given(st.text())
def test_a_posix_shell_gives_each_value_back(value):
    words = shlex.split(command_line("predict", value, images=value, output=None))
    assert words == ["python", "-m", "toor_tf.predict", value, f"--images={value}"]


@pytest.mark.parametrize(
    ("text", "in_cmd", "in_powershell"),
    [
        (r"C:\photos\Bär", r"C:\photos\Bär", r"C:\photos\Bär"),
        ("cats&dogs (2)", '"cats&dogs (2)"', '"cats&dogs (2)"'),
        ("a,b", '"a,b"', '"a,b"'),
        ("50%PATH%x", '"50"^%"PATH"^%"x"', '"50%PATH%x"'),
        ("Ann's $5", '"Ann\'s $5"', "'Ann''s $5'"),
        ('say "a"', '"say ""a"""', "'say \"a\"'"),
    ],
)
def test_windows_shells(text, in_cmd, in_powershell):
    assert (quoted(text, "cmd"), quoted(text, "powershell")) == (in_cmd, in_powershell)


def test_a_last_backslash_does_not_escape_the_quote():
    assert quoted("my photos\\", "cmd") == '"my photos\\\\"'


def test_commands_are_spelled_as_this_one_was_started(monkeypatch):
    monkeypatch.setattr(shell, "_started_as_toor", True)
    assert command_line("cache", "--clear") == "toor cache --clear"
    assert shlex.split(pip_install("gpu")) == ["pip", "install", "-e", f"{Path(__file__).parents[1]}[gpu]"]

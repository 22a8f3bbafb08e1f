"""Commands for a user to paste, quoted for the shell that started this process."""

import os
import re
import shlex
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

Shell = Literal["posix", "cmd", "powershell"]

_PLAIN_ON_WINDOWS = re.compile(r"[\w.:/\\=+-]+")
_started_as_toor = False


def users_shell() -> Shell:
    """On Windows, Git Bash sets MSYSTEM and cmd sets PROMPT. PowerShell sets neither."""
    if os.name != "nt" or "MSYSTEM" in os.environ:
        return "posix"
    return "cmd" if "PROMPT" in os.environ else "powershell"


def quoted(text: str | os.PathLike[str], shell: Shell | None = None) -> str:
    """`text` as one argument in `shell`, which defaults to the user's."""
    text, shell = os.fspath(text), shell or users_shell()
    if shell == "posix":
        return shlex.quote(text)
    if _PLAIN_ON_WINDOWS.fullmatch(text):
        return text
    if shell == "powershell" and re.search('[$`"“”„]', text):  # These act within double quotes.
        return "'" + re.sub("['\u2018\u2019\u201a\u201b]", r"\g<0>\g<0>", text) + "'"
    if shell == "powershell":
        return f'"{text}"'
    # Within quotes cmd takes all but % as it is. A program reads "" as a quote, and \\" as a backslash.
    pieces = (re.sub(r'(\\*)("|\Z)', r"\1\1\2\2", piece) for piece in text.split("%"))
    return "^%".join(f'"{piece}"' for piece in pieces)


def _argument(text: str) -> str:
    """Of a flag, only the value is quoted."""
    name, equals, value = text.partition("=")
    if equals and re.fullmatch(r"--\w+", name):
        return f"{name}={quoted(value) if value else ''}"
    return quoted(text)


def arguments_text(arguments: Iterable[str]) -> str:
    """The arguments as they are typed in the user's shell."""
    return " ".join(map(_argument, arguments))


def spell_commands_as_toor() -> None:
    """For the `toor` command. Where it was installed by itself, `python` may not find the package."""
    global _started_as_toor
    _started_as_toor = True


def command_line(name: str, /, *arguments: str, **flags: object) -> str:
    """One of our commands, spelled as the user started this one: `toor NAME` or `python -m toor_tf.NAME`.

    Args:
        name: The command, such as "predict".
        *arguments: Its arguments as they are to arrive, such as "--images=my photos".
        **flags: Further flags by name. Those that are None are left out.
    """
    given = [*arguments, *(f"--{flag}={value}" for flag, value in flags.items() if value is not None)]
    program = f"toor {name}" if _started_as_toor else f"python -m toor_tf.{name}"
    return f"{program} {arguments_text(given)}".rstrip()


def child_command(name: str) -> list[str]:
    """Starts one of our commands in this Python, such that it spells the commands it prints as we do."""
    if _started_as_toor:
        return [sys.executable, "-c", "from toor_tf.__main__ import main; main()", name]
    return [sys.executable, "-m", f"toor_tf.{name}"]


def pip_install(extra: str, *, upgrade: bool = False) -> str:
    """The command that installs one of our extras from the clone, since no index has this package."""
    clone, pip = Path(__file__).parents[1], f"pip install{' --upgrade' if upgrade else ''}"
    if (clone / "setup.cfg").exists():
        return f"{pip} -e {quoted(f'{clone}[{extra}]')}"
    return f'{pip} ".[{extra}]" (in your clone of toor_tf)'  # Double quotes mean the same in every shell.

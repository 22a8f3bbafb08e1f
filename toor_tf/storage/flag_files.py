"""Reads and writes flag files.

absl's own reader takes the locale's encoding and trips over a byte order mark, so it could read neither a
run's flags.cfg on Windows nor a file from Notepad.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from toor_tf.compat.settings import FIRST_FLAGS_HEADER, migrated_flags
from toor_tf.errors import ToorError
from toor_tf.storage.locating import typed_path
from toor_tf.storage.text_encodings import lines, read_text, tidy

_FLAG_FILE = re.compile(r"--?flagfile(?:=(.*))?", re.DOTALL)
_FLAG = re.compile(r"(--?[A-Za-z_][\w.-]*)(?:\s*=(.*)|(\s.*))?")
_SECOND_FLAG = re.compile(r"(^|\s)--[A-Za-z_]\w*(=|\s|$)")
# The blank after the # tells a comment from a value such as "batch #2".
_COMMENT = re.compile(r"\s+#(\s|$)")
_QUOTES = ('""', "''", "“”", "\N{LEFT SINGLE QUOTATION MARK}\N{RIGHT SINGLE QUOTATION MARK}")


class Arguments(NamedTuple):
    from_files: list[str]  # The flags in the files that --flagfile names, and so on within them.
    typed: list[str]  # All else on the command line.


def split_arguments(argv: Sequence[str]) -> Arguments:
    found = Arguments([], [])
    for argument in _with_files_read(argv, ()):
        if isinstance(argument, list):
            found.from_files.extend(argument)
        else:
            found.typed.append(argument)
    return found


def flag_line(name: str, value: str) -> str:
    """The line of a flag file that reads back as `--name=value`. The value holds no line break."""
    line = f"--{name}={value}"
    is_plain = _name_and_value(line.strip())[1] == value == _unquoted(value)
    return line if is_plain and not _SECOND_FLAG.search(value) else f'--{name}="{value}"'


def _with_files_read(argv: Sequence[str], open_files: tuple[Path, ...]) -> Iterator[str | list[str]]:
    """Each argument, or in place of a --flagfile the list of that file's flags."""
    arguments = iter(argv)
    for argument in arguments:
        if argument == "--":  # What follows is not flags.
            yield from (argument, *arguments)
        elif match := _FLAG_FILE.fullmatch(argument):
            yield _read_file(next(arguments, "") if match[1] is None else match[1], open_files)
        else:
            yield argument


def _read_file(name: str, open_files: tuple[Path, ...]) -> list[str]:
    origin = f" (in {open_files[-1]})" if open_files else ""
    if not name:
        raise ToorError(f"--flagfile{origin} needs a file, as in --flagfile=my.cfg.")
    path = typed_path(name)
    if not path.exists():
        raise ToorError(
            f"The flag file {name}{origin} does not exist. Paths are relative to the working folder."
        )
    if any(path.samefile(other) for other in open_files):
        chain = " -> ".join(map(str, (*open_files, path)))
        raise ToorError(f"Flag files include each other: {chain}. Remove one of the --flagfile lines.")
    text = read_text(path)
    arguments = [
        _argument(line.strip(), f"{path}, line {number}")
        for number, line in enumerate(lines(text), 1)
        if tidy(line) and not tidy(line).startswith(("#", "//"))
    ]
    if text.startswith(FIRST_FLAGS_HEADER):
        arguments = migrated_flags(arguments)
    read = _with_files_read(arguments, (*open_files, path))
    return [flag for each in read for flag in (each if isinstance(each, list) else [each])]


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] + text[-1] in _QUOTES else text


def _uncommented(value: str) -> str:
    """`value` up to the first comment that is outside its quotes."""
    quoted = any(value.lstrip().startswith(pair[0]) for pair in _QUOTES)
    heads = (value[: comment.start()].strip() for comment in _COMMENT.finditer(value))
    return next((head for head in heads if not quoted or head != _unquoted(head)), value.strip())


def _name_and_value(line: str) -> tuple[str, str | None]:
    match = _FLAG.fullmatch(_unquoted(line))
    if match is None:  # The value of the flag on the line above, or a positional argument.
        return _unquoted(line), None
    name, after_equals, after_blank = match.groups()
    if after_equals is not None:
        return name, _uncommented(after_equals)
    return name, _uncommented(after_blank or "") or None


def _argument(line: str, place: str) -> str:
    name, value = _name_and_value(line)
    if value is None:
        return name
    if value == _unquoted(value) and _SECOND_FLAG.search(value):
        raise ToorError(f"{place}: {line!r} holds several flags. Put one on each line, or quote the value.")
    return f"{name}={_unquoted(value)}"

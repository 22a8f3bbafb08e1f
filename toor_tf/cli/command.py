"""Runs a command: parses its flags, shows its log, and turns a user's mistake into a message."""

import contextlib
import errno
import gc
import io
import itertools
import logging
import os
import re
import signal
import sys
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NoReturn

from absl import flags
from tqdm import tqdm

from toor_tf.errors import Interrupted, ToorError
from toor_tf.storage.flag_files import split_arguments

_VERBOSE = flags.DEFINE_bool("verbose", False, "Show TensorFlow's own messages, and tracebacks.")
_HELP_FLAGS = {"-h", "-help", "--help", "--helpshort", "--helpfull"}
_MISSING_FLAG = re.compile(r"Flag --(\w+) must have a value other than None")  # In absl's words.


class _Terminated(BaseException):
    """Like KeyboardInterrupt, it passes through code that catches the errors of a bad file."""


class _ConsoleHandler(logging.Handler):
    """Information to stdout and warnings to stderr, without tearing a progress bar."""

    stdout_is_taken = False

    def emit(self, record: logging.LogRecord) -> None:
        warning = record.levelno >= logging.WARNING
        stream = sys.stderr if warning or self.stdout_is_taken else sys.stdout
        text = ("Warning: " if warning else "") + record.getMessage()
        encoding = stream.encoding or "utf-8"
        try:
            tqdm.write(text.encode(encoding, "backslashreplace").decode(encoding), file=stream)
            stream.flush()
        except OSError:
            pass  # A closed pipe or a full log file is no reason to lose a run.


def _flag_entries() -> dict[str, str]:
    """Each flag's name, and its lines in the help."""
    entries = {
        flag.name: (f"--{'[no]' if flag.boolean else ''}{flag.name}", flag.help)
        for module, defined in flags.FLAGS.flags_by_module_dict().items()
        if not module.startswith("absl")
        for flag in defined
    }
    entries["flagfile"] = ("--flagfile", "Read flags from a file, one a line. Those on the command line win.")
    return {
        name: flags.text_wrap(text, length=100, indent=" " * 26, firstline_indent=f"  {spelling} ".ljust(26))
        for name, (spelling, text) in entries.items()
    }


def _help_text(topics: Mapping[str, Sequence[str]] | None) -> str:
    """The flags of `topics` under their headings, or else all flags."""
    entries = _flag_entries()
    sections = [(sys.modules["__main__"].__doc__ or "").rstrip()]
    for topic, names in (topics or {"Flags": list(entries)}).items():
        sections.append("\n".join([f"{topic}:", *(entries[name] for name in names)]))
    if topics:
        sections.append(f"--helpfull shows all {len(entries)} flags.")
    return "\n\n".join(sections)


def _flag_name(argument: str) -> str:
    return argument.lstrip("-").partition("=")[0] if argument.startswith("-") else ""


def _merged(argv: Sequence[str]) -> list[str]:
    """The arguments with the flag files read. A flag on the command line replaces that of any file."""
    from_files, typed = split_arguments(argv)
    counts = Counter(map(_flag_name, itertools.takewhile(lambda argument: argument != "--", typed)))
    repeatable = set()
    for name in filter(flags.FLAGS.__contains__, counts):
        if isinstance(flags.FLAGS[name], flags.MultiFlag):
            repeatable.add(name)
        elif counts[name] > 1 and not flags.FLAGS[name].boolean:
            raise ToorError(f"--{name} is given {counts[name]} times, and takes one value. Keep one.")
    return [argument for argument in from_files if _flag_name(argument) not in repeatable] + typed


def parse(argv: Sequence[str], positional: int = 0) -> list[str]:
    """Sets the flags from the arguments after the program's name, and returns the `positional` others."""
    try:
        arguments = flags.FLAGS([sys.argv[0], *_merged(argv)])[1:]
    except flags.Error as error:
        if missing := _MISSING_FLAG.search(str(error)):
            raise ToorError(f"--{missing[1]} is missing. {flags.FLAGS[missing[1]].help}") from error
        raise ToorError(f"{str(error).rstrip('.')}\nSee --help.") from error
    if len(arguments) > positional:
        raise ToorError(f"Unexpected argument {arguments[positional]!r}. Flags look like --name=value.")
    if len(arguments) < positional:
        raise ToorError("A file argument is missing. See --help.")
    return arguments


def _fail(message: str, code: int) -> NoReturn:
    if flags.FLAGS.is_parsed() and _VERBOSE.value:
        logging.getLogger().exception("The traceback:")
    print(message, file=sys.stderr)
    sys.exit(code)


def _let_stdout_take_any_text() -> None:
    """What its encoding lacks is escaped, as are the bytes of a file name that is not valid text."""
    if not isinstance(sys.stdout, io.TextIOWrapper):
        return
    if sys.stdout.encoding == "ascii":  # No locale is set, and all but plain names arrive as raw bytes.
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
    else:
        sys.stdout.reconfigure(errors="backslashreplace")


def run(
    main: Callable[[list[str]], None],
    *,
    positional: int = 0,
    common_flags: Mapping[str, Sequence[str]] | None = None,
) -> None:
    """Calls `main` with the command line's `positional` arguments.

    With `common_flags`, flag names by topic, --help shows only those and --helpfull shows all.
    """
    if _HELP_FLAGS & set(sys.argv):
        with contextlib.suppress(BrokenPipeError):
            print(_help_text(None if "--helpfull" in sys.argv else common_flags), flush=True)
        return
    _let_stdout_take_any_text()
    gc.set_threshold(100_000)  # Imports and listings make a great many objects, and hardly any garbage.
    package_log = logging.getLogger("toor_tf")
    package_log.addHandler(_ConsoleHandler())
    package_log.setLevel(logging.INFO)
    package_log.propagate = False
    try:
        main(parse(sys.argv[1:], positional))
    except Interrupted as error:
        _fail(str(error), 128 + error.signal_number)
    except KeyboardInterrupt:
        _fail("Interrupted.", 128 + signal.SIGINT)
    except _Terminated:
        _fail("Terminated.", 128 + signal.SIGTERM)
    except ToorError as error:
        _fail(f"Error: {error}", 1)
    except BrokenPipeError:  # The reader, such as `head`, has all that it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        cure = "Free some space" if error.errno == errno.ENOSPC else "Check the path and its permissions"
        _fail(f"Error: {error}. {cure}, then run the command again.", 1)


def keep_stdout_clear() -> None:
    """For a command whose result goes there."""
    _ConsoleHandler.stdout_is_taken = True


def stop_on_termination() -> None:
    """Makes SIGTERM unwind the stack as Ctrl-C does, so that unfinished files are cleared away."""

    def stop(*_: object) -> NoReturn:
        raise _Terminated

    signal.signal(signal.SIGTERM, stop)


def verbose() -> bool:
    return _VERBOSE.value

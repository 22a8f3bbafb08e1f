"""Columns that say how sure a row's label is, and whether a person stands behind it.

Where a column's words are all known, the rows that give no label are told apart. Any other column of that
kind stops the command, since passing over it would train on guesses, or on what was ruled out.
"""

import dataclasses
import re
from collections.abc import Callable, Iterator
from typing import Literal

from toor_tf.inputs.files.read_log import ReadLog, some
from toor_tf.inputs.files.read_options import ColumnChoice, is_among, number_in, plain
from toor_tf.inputs.files.tables.table import MOST_VALUES_KEPT, Row, Table

# A guess or a rejected label leaves its image without one. A row that --columns=only= filters is dropped.
Status = Literal["accepted", "guess", "rejected", "filtered"]

_WORDS: dict[str, Status] = {
    **dict.fromkeys(("validated", "verified", "confirmed", "accepted", "approved", "reviewed"), "accepted"),
    **dict.fromkeys(("human", "manual", "expert", "present", "correct", "ok", "done", "checked"), "accepted"),
    **dict.fromkeys(("predicted", "prediction", "machine", "model", "auto", "automatic", "ai"), "guess"),
    **dict.fromkeys(
        ("suggested", "computervision", "dubious", "doubtful", "uncertain", "unsure", "pending"), "guess"
    ),
    **dict.fromkeys(("unverified", "unvalidated", "unreviewed", "unconfirmed", "unclassified"), "guess"),
    **dict.fromkeys(("absent", "rejected", "discarded", "wrong", "incorrect"), "rejected"),
}
# These also name other things, such as an exposure mode, a machine shop's part, or a feature that is absent.
_VAGUE_WORDS = frozenset({"machine", "model", "auto", "automatic", "ai", "absent", "unclassified"})
_STATUS = re.compile(
    r".*(status|verified|validated|confirmed|reviewed|approved|rejected|excluded?|deleted?|deleteflag)"
    r"|(is)?(present|presence|absent|keep|use|include|ignore|discard|uncertain|unsure|correct|crowd|negative)"
    r"|qualitygrade"
)
_AUTHOR = re.compile(r".*(annotat|label|classif|identif)\w*(by|source|method|or|er)|source")
_CONFIDENCE = re.compile(r".*(confidence|probability|certainty)(score|level)?|(.*conf|prob|score)")


@dataclasses.dataclass(frozen=True)
class StatusColumn:
    column: int
    name: str
    meaning: Callable[[str], Status]  # Of a cell.
    reason: str = ""  # Why rows are left aside. By default, their cell.

    def status_of(self, row: Row, log: ReadLog) -> Status:
        if (status := self.meaning(cell := row.cell(self.column))) != "accepted":
            kind = "row(s)" if status == "filtered" else "label(s)"
            log.leave_aside(f"{kind} whose {self.name} is {self.reason or cell}", f"first at line {row.line}")
        return status


def filters(table: Table, choice: ColumnChoice) -> Iterator[StatusColumn]:
    """The conditions of --columns=only=, for the columns that the table has."""
    header = [table.name(column) for column in range(table.width)]

    def condition(wanted: list[str]) -> Callable[[str], Status]:
        return lambda cell: "accepted" if is_among(cell, wanted) else "filtered"

    for name, wanted in choice.only.items():
        if (column := choice.find(name, header)) is not None:
            yield StatusColumn(column, header[column], condition(wanted), f"not {' or '.join(wanted)}")


def known_status(table: Table, column: int) -> StatusColumn | None:
    """The column, if it says of some rows, in known terms, that their labels do not hold."""
    key, name, values = table.keys[column], table.name(column), table.values[column]
    if key == "confidence" and {0} <= set(map(number_in, values)) <= {0, 1}:  # Open Images: verified absent.
        return StatusColumn(column, name, lambda cell: "rejected" if number_in(cell) == 0 else "accepted")
    if _speaks_against_labels(key, set(map(plain, values))) and all(plain(cell) in _WORDS for cell in values):
        return StatusColumn(column, name, lambda cell: _WORDS.get(plain(cell), "accepted"))
    return None


def _speaks_against_labels(key: str, words: set[str]) -> bool:
    against = {word for word in words if _WORDS.get(word, "accepted") != "accepted"}
    is_about_labels = (
        _STATUS.fullmatch(key)
        or _AUTHOR.fullmatch(key)
        or words & {"human", "expert", "verified", "validated"}
    )
    return bool(against if is_about_labels else against - _VAGUE_WORDS)


def unknown_status(table: Table, column: int) -> str | None:
    """The cause and the cure, if the column may be a status in terms that are not known."""
    key, values = table.keys[column], list(table.values[column])
    words = set(map(plain, values))
    if _CONFIDENCE.fullmatch(key) and len(values) > 1:
        numbers = [number for cell in values if (number := number_in(cell)) is not None]
        if key == "score" and not (numbers and 0 <= min(numbers) <= max(numbers) <= 1):
            return None  # A grade or a measurement.
        top = max(numbers, default=1)
        wanted = f"{0.9 if top <= 1 else top:g}..{max(top, 1):g}" if numbers else values[0]
    elif len(values) < MOST_VALUES_KEPT and not all(_WORDS.get(word) == "accepted" for word in words):
        # A tick in some rows says as much as true and false do.
        varies = _STATUS.fullmatch(key) and (
            len(words) > 1 or not all(row.cell(column) for row in table.rows())
        )
        if not (varies or _speaks_against_labels(key, words)):
            return None
        wanted = next((cell for cell in values if _WORDS.get(plain(cell)) == "accepted"), values[0])
    else:
        return None
    return (
        f"the column {table.name(column)!r} ({some(values, 5)}) may mark labels as guesses, or as wrong. "
        f"To keep only some rows, give {table.flag('only', column, f':{wanted}')} or the like"
    )

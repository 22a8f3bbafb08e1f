"""Columns that qualify a row's label: how sure it is, and whether a person stands behind it.

Where a column's words are all known, the rows that give no label are told apart. Any other column of that
kind stops the command, since passing over it would train on guesses, or on what was ruled out.
"""

import dataclasses
import re
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

from toor_tf.inputs.files.account import Account, some
from toor_tf.inputs.files.column_choice import ColumnChoice, is_among, number_in, plain
from toor_tf.inputs.files.tables.layout import MOST_VALUES_KEPT, Layout
from toor_tf.inputs.files.tables.rows import Row

# A guess leaves its image without a label, and so does a label that is ruled out. An unwanted row is dropped.
Standing = Literal["sound", "guess", "ruled out", "unwanted"]

_WORDS: dict[str, Standing] = {
    **dict.fromkeys(("validated", "verified", "confirmed", "accepted", "approved", "reviewed"), "sound"),
    **dict.fromkeys(("human", "manual", "expert", "present", "correct", "ok", "done", "checked"), "sound"),
    **dict.fromkeys(("predicted", "prediction", "machine", "model", "auto", "automatic", "ai"), "guess"),
    **dict.fromkeys(
        ("suggested", "computervision", "dubious", "doubtful", "uncertain", "unsure", "pending"), "guess"
    ),
    **dict.fromkeys(("unverified", "unvalidated", "unreviewed", "unconfirmed", "unclassified"), "guess"),
    **dict.fromkeys(("absent", "rejected", "discarded", "wrong", "incorrect"), "ruled out"),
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


class Doubt(NamedTuple):
    """Why a column that is passed over may change what the labels mean."""

    column: int
    cause: str
    cure: str


@dataclasses.dataclass(frozen=True)
class Qualifier:
    column: int
    name: str
    standing_of: Callable[[str], Standing]  # By the cell.
    reason: str = ""  # Why rows are left aside. By default, their cell.

    def judge(self, row: Row, account: Account) -> Standing:
        if (standing := self.standing_of(cell := row.cell(self.column))) != "sound":
            kind = "row(s)" if standing == "unwanted" else "label(s)"
            account.leave_aside(
                f"{kind} whose {self.name} is {self.reason or cell}", f"first at line {row.line}"
            )
        return standing


def chosen_rows(layout: Layout, choice: ColumnChoice) -> Iterator[Qualifier]:
    """The conditions of --columns=only=, for the columns that the table has."""
    header = [layout.name(column) for column in range(layout.width)]

    def condition(wanted: list[str]) -> Callable[[str], Standing]:
        return lambda cell: "sound" if is_among(cell, wanted) else "unwanted"

    for name, wanted in choice.only.items():
        if (column := choice.find(name, header)) is not None:
            yield Qualifier(column, header[column], condition(wanted), f"not {' or '.join(wanted)}")


def understood(layout: Layout, column: int) -> Qualifier | None:
    """The column as a qualifier, if it says of some rows, in known terms, that their labels do not hold."""
    key, name, values = layout.keys[column], layout.name(column), layout.values[column]
    if key == "confidence" and {0} <= set(map(number_in, values)) <= {0, 1}:  # Open Images: verified absent.
        return Qualifier(column, name, lambda cell: "ruled out" if number_in(cell) == 0 else "sound")
    if _speaks_against_labels(key, set(map(plain, values))) and all(plain(cell) in _WORDS for cell in values):
        return Qualifier(column, name, lambda cell: _WORDS.get(plain(cell), "sound"))
    return None


def _speaks_against_labels(key: str, words: set[str]) -> bool:
    against = {word for word in words if _WORDS.get(word, "sound") != "sound"}
    is_about_labels = (
        _STATUS.fullmatch(key)
        or _AUTHOR.fullmatch(key)
        or words & {"human", "expert", "verified", "validated"}
    )
    return bool(against if is_about_labels else against - _VAGUE_WORDS)


def doubt_about(layout: Layout, column: int) -> Doubt | None:
    """Of a column that is not understood, and that may still qualify the labels."""
    key, values = layout.keys[column], list(layout.values[column])
    words, numbers = set(map(plain, values)), [number_in(cell) for cell in values]
    if _CONFIDENCE.fullmatch(key) and len(set(values)) > 1:
        known = [number for number in numbers if number is not None]
        if key == "score" and not (known and 0 <= min(known) <= max(known) <= 1):
            return None  # A grade or a measurement.
        top = max(known, default=1)
        wanted = (f"{0.9 if top <= 1 else top:g}..{max(top, 1):g}") if known else values[0]
    elif len(values) < MOST_VALUES_KEPT and not all(_WORDS.get(word) == "sound" for word in words):
        has_blanks = len(values) == 1 and any(not row.cell(column) for row in layout.sample)
        varies = len(words) > 1 or has_blanks  # A tick in some rows says as much as true and false do.
        if not ((_STATUS.fullmatch(key) and varies) or _speaks_against_labels(key, words)):
            return None
        wanted = next((cell for cell in values if _WORDS.get(plain(cell)) == "sound"), values[0])
    else:
        return None
    return Doubt(
        column,
        f"the column {layout.name(column)!r} ({some(values, 5)}) may mark labels as guesses, or as wrong",
        f"To keep only some rows, give {layout.flag('only', column, f':{wanted}')} or the like",
    )

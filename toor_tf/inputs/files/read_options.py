"""What the flags say about how an input is to be read."""

import collections
import dataclasses
import fnmatch
import re
from collections.abc import Collection, Sequence
from typing import Literal

from toor_tf.errors import ToorError, suggestion
from toor_tf.inputs.files.read_log import ReadLog, some
from toor_tf.storage.text_encodings import tidy

# Required labels are in every row, and partial ones may be blank in some. Optional ones only score a pool.
Labels = Literal["required", "partial", "optional", "ignored"]
# A column that is given one of these roles is read as if that were its name.
ROLES = (
    *("path", "folder", "label", "group", "split", "time", "camera", "image_width", "image_height", "bbox"),
    *("xmin", "ymin", "xmax", "ymax", "x", "y", "x_center", "y_center", "width", "height"),
)


def plain(name: str) -> str:
    """Without case, blanks and punctuation, in which the spellings of one header differ."""
    return re.sub(r"[\W_]", "", tidy(name).casefold())


def number_in(cell: str) -> float | None:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None


def is_among(cell: str, wanted: Sequence[str]) -> bool:
    """Whether the cell has one of the values of `only=`, which may be ranges such as 0.5..1."""
    number = number_in(cell)
    for value in wanted:
        first, _, last = value.partition("..")
        low, high = number_in(first), number_in(last or first)
        in_range = number is not None and low is not None and high is not None and low <= number <= high
        if in_range or tidy(cell).casefold() == tidy(value).casefold():
            return True
    return False


class ColumnChoice:
    """What --columns says: which columns mean what, which are ignored, and which rows and sheets count.

    It applies to every table of a command, so a table may lack a column that another one has.
    """

    def __init__(self, items: Sequence[str] | str | None = None) -> None:
        self.roles: dict[str, list[str]] = collections.defaultdict(list)  # Only a folder takes several.
        self.only: dict[str, list[str]] = collections.defaultdict(list)  # The values wanted, by column.
        self._sheets: list[str] = []
        self._ignored: list[str] = []
        self._met: set[str] = set()
        self._headers: dict[str, None] = {}
        for item in items.split(",") if isinstance(items, str) else items or ():
            self._add(item)

    def _add(self, item: str) -> None:
        role, _, name = (part.strip() for part in item.partition("="))
        if not name or role not in (*ROLES, "ignore", "only", "sheet"):
            raise ToorError(
                f"--columns has {item!r}, where ROLE=COLUMN belongs, as in --columns=path=File,label=Species."
                f"{suggestion(role, ROLES) if name else ''} The roles are {', '.join(ROLES)}, "
                "ignore, only, sheet."
            )
        if role == "ignore":
            self._ignored.append(name)
        elif role == "sheet":
            self._sheets.append(name)
        elif role == "only":
            column, colon, value = name.partition(":")
            if not colon:
                raise ToorError(f"--columns has {item!r}. Add a value or a range, as in only={name}:0.5..1.")
            self.only[column.strip()].append(value.strip())
        elif role in self.roles and role != "folder":
            raise ToorError(f"--columns names two columns as the {role}. Keep one.")
        else:
            self.roles[role].append(name)

    @property
    def names(self) -> list[str]:
        return [*(name for names in self.roles.values() for name in names), *self.only]

    def find(self, name: str, header: Sequence[str]) -> int | None:
        """The column of that name or, failing that, of that number, counted from 1."""
        self._headers |= dict.fromkeys(filter(None, header))
        found = [column for column, cell in enumerate(header) if tidy(cell) == tidy(name)]
        found += [column for column, cell in enumerate(header) if plain(cell) == plain(name) != ""]
        found += [int(name) - 1] if name.isdecimal() and 0 < int(name) <= len(header) else []
        if not found:
            return None
        self._met.add(name)
        return found[0]

    def column_for(self, role: str, header: Sequence[str]) -> str | None:
        """The name of the column that has this role, if the flag gives one and the table has it."""
        column = self.find(self.roles[role][0], header) if role in self.roles else None
        return None if column is None else header[column]

    def sheets_among(self, sheets: Collection[str]) -> list[str]:
        """Those of a workbook's sheets that the flag names."""
        self._met |= {name for name in self._sheets if plain(name) in map(plain, sheets)}
        return [sheet for sheet in sheets if plain(sheet) in map(plain, self._sheets)]

    def ignores(self, name: str) -> bool:
        """Of a column or a file. The flag may give a pattern, such as *.txt."""
        return any(
            plain(name) == plain(each) != "" or fnmatch.fnmatchcase(name.casefold(), each.casefold())
            for each in self._ignored
        )

    def check_all_were_met(self) -> None:
        """Refuses a name that none of the tables had, since a slip would otherwise change nothing."""
        for name in (name for name in self._sheets if name not in self._met):
            raise ToorError(f"--columns names the sheet {name!r}, which no workbook has. Check its spelling.")
        for name in (name for name in self.names if name not in self._met):
            headers = list(self._headers)
            known = f" The columns are: {some(headers, 40)}." if headers else " No table has a header."
            raise ToorError(
                f"--columns names {name!r}, which is no column.{suggestion(name, headers)}{known}"
            )


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """How one input is to be read. Every reader on the way takes it, and writes to its log."""

    labels: Labels
    encoding: str | None = None  # Of a manifest that is not Unicode.
    columns: ColumnChoice = dataclasses.field(default_factory=ColumnChoice)
    known_classes: Collection[str] = ()  # Those of --labeled or of a model, where this input is another.
    blank_labels: Sequence[str] = ()
    class_labels: Sequence[str] = ()
    log: ReadLog = dataclasses.field(default_factory=ReadLog)

    @property
    def needs_labels(self) -> bool:
        return self.labels in ("required", "partial")

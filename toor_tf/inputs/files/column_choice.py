"""What --columns says: which of a table's columns mean what, which are ignored, and which rows count."""

import collections
import fnmatch
import re
from collections.abc import Sequence

from toor_tf.errors import ToorError, suggestion
from toor_tf.inputs.files.account import some
from toor_tf.storage.text_encodings import tidy

# A column that is given one of these roles is read as if that were its name.
ROLES = (
    *("path", "folder", "label", "group", "split", "image_width", "image_height", "bbox"),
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
    """It applies to every table of a command, so a table may lack a column that another one has."""

    def __init__(self, items: Sequence[str] | str | None = None) -> None:
        self.roles: dict[str, list[str]] = collections.defaultdict(list)  # Only a folder takes several.
        self.only: dict[str, list[str]] = collections.defaultdict(list)  # The values wanted, by column.
        self._ignored: list[str] = []
        self._met: set[str] = set()
        self._headers: dict[str, None] = {}
        for item in items.split(",") if isinstance(items, str) else items or ():
            self._add(item)

    def _add(self, item: str) -> None:
        role, _, name = (part.strip() for part in item.partition("="))
        if not name or role not in (*ROLES, "ignore", "only"):
            raise ToorError(
                f"--columns has {item!r}, where ROLE=COLUMN belongs, as in --columns=path=File,label=Species."
                f"{suggestion(role, ROLES) if name else ''} The roles are {', '.join(ROLES)}, ignore, only."
            )
        if role == "ignore":
            self._ignored.append(name)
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

    def ignores(self, name: str) -> bool:
        """Of a column or a file. The flag may give a pattern, such as *.txt."""
        return any(
            plain(name) == plain(each) != "" or fnmatch.fnmatchcase(name.casefold(), each.casefold())
            for each in self._ignored
        )

    def check_all_were_met(self) -> None:
        """Refuses a name that none of the tables had, since a slip would otherwise change nothing."""
        for name in (name for name in self.names if name not in self._met):
            headers = list(self._headers)
            known = f" The columns are: {some(headers, 40)}." if headers else " No table has a header."
            raise ToorError(
                f"--columns names {name!r}, which is no column.{suggestion(name, headers)}{known}"
            )

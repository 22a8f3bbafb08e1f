"""The ways to divide a pool for counting: by sub-folder, time or a manifest's column, or by several."""

import collections
import functools
import itertools
import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from toor_tf.errors import ToorError, suggestion
from toor_tf.inputs.files.tables.table import header_key
from toor_tf.inputs.files.tables.time_columns import SITE_HEADERS, TIME_HEADERS
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.project.clocks import reset_clocks
from toor_tf.storage.locating import split_box

Columns = Mapping[str, Sequence[str]]  # For each column's name, each pool image's cell.

_DEEPEST_FOLDER = 3
_YEAR_FIRST = re.compile(r"(\d{4})[-:/.](\d\d?)[-:/.]\d")  # As ISO 8601 and EXIF write it.
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})\b")
_TIME_OF_DAY = re.compile(r"\d[ T]\d\d?:\d\d")
_BY_MONTH = ", by month"
_BLANK, _TOP_FOLDER = "(blank)", "."
UNTIMED = ("(no time)", "(clock reset)")
_MOST_DATES = 92  # In a plot. A longer course goes by months.


class Parts(NamedTuple):
    names: list[str]
    numbers: np.ndarray  # For each pool image its part, or -1 if it is not counted.
    columns: Mapping[str, list[str]] = {}  # For each division that made the parts, each part's value in it.

    def tally(self, chosen: np.ndarray) -> np.ndarray:
        """How many of the images that the mask picks lie in each part."""
        return np.bincount(self.numbers[chosen] + 1, minlength=len(self.names) + 1)[1:]

    def tally_distinct(self, chosen: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        """How many different `kinds`, such as photos or visits, those images are of in each part."""
        chosen = chosen & (self.numbers >= 0)
        pairs = np.unique(self.numbers[chosen].astype(np.int64) * len(kinds) + kinds[chosen])
        return np.bincount(pairs // len(kinds), minlength=len(self.names))

    def joined(self) -> "Parts":
        """The same images as one part."""
        return Parts([""], np.minimum(self.numbers, 0))

    def only(self, chosen: np.ndarray) -> "Parts":
        return self._replace(numbers=np.where(chosen, self.numbers, -1))

    def of_first_frames(self, visits: np.ndarray, times: np.ndarray) -> "Parts":
        """Each image in the part of its visit's earliest frame."""
        order = np.lexsort((times, visits))
        return self._replace(numbers=self.numbers[order[np.searchsorted(visits[order], visits)]])


def _natural_order(name: str) -> list[str]:
    """Puts site 2 before site 10."""
    return [piece.zfill(20) if piece.isdigit() else piece.casefold() for piece in re.split(r"(\d+)", name)]


def _parts_named(values: Sequence[str]) -> Parts:
    names = sorted(set(values), key=lambda name: (_natural_order(name), name))
    numbers = {name: number for number, name in enumerate(names)}
    return Parts(names, np.fromiter(map(numbers.__getitem__, values), np.int32, len(values)))


def _coarser(parts: Parts, name_for: Callable[[str], str]) -> Parts:
    merged = _parts_named([name_for(name) for name in parts.names])
    return Parts(merged.names, merged.numbers[parts.numbers])


def _months(cells: Sequence[str]) -> dict[str, str]:
    """For the cells that are dates. 03/04/2026 is one only if others show whether the day comes first."""
    months = {cell: f"{date[1]}-{date[2]:0>2}" for cell in cells if (date := _YEAR_FIRST.match(cell))}
    dates = {cell: date for cell in cells if (date := _YEAR_LAST.match(cell))}
    fields = [field for field in (1, 3) if all(int(date[field]) <= 12 for date in dates.values())]
    if len(fields) == 2 and all(
        date[2] == "." for date in dates.values()
    ):  # No country puts the month first so.
        fields = [3]
    if len(fields) != 1:
        return {} if dates else months
    return months | {cell: f"{date[4]}-{date[fields[0]]:0>2}" for cell, date in dates.items()}


def _by_time(times: np.ndarray, is_reset: np.ndarray, unit: str) -> Parts:
    """By a unit of `datetime64`, with the empty parts between the others. Hours are those of any day."""
    is_usable = ~np.isnan(times) & ~is_reset
    steps = times[is_usable].astype("datetime64[s]").astype(f"datetime64[{unit}]")
    if unit == "h":
        names, places = [f"{hour:02}" for hour in range(24)], steps.astype(int) % 24
    else:
        every = np.arange(steps.min(), steps.max() + 1)
        names, places = every.astype(str).tolist(), np.searchsorted(every, steps)
    numbers = len(names) + is_reset.astype(np.int32)
    numbers[is_usable] = places
    return Parts([*names, *UNTIMED], numbers)


def _combined(divisions: Mapping[str, Parts]) -> Parts:
    """A part for each combination that occurs."""
    combinations, numbers = np.unique(
        [each.numbers for each in divisions.values()], axis=1, return_inverse=True
    )
    columns = {
        name: [parts.names[number] for number in row]
        for (name, parts), row in zip(divisions.items(), combinations.tolist(), strict=True)
    }
    return Parts(
        [", ".join(values) for values in zip(*columns.values(), strict=True)], numbers.ravel(), columns
    )


class Divisions:
    def __init__(self, pool: ImageSet, columns: Columns) -> None:
        self._pool, self._columns = pool, columns

    def _by_folder(self) -> dict[str, Parts]:
        folders = _parts_named([split_box(path)[0].rpartition(os.sep)[0] for path in self._pool.paths or ()])
        steps = {folder: folder.split(os.sep) for folder in folders.names}  # noqa: PTH206 (pathlib is slow)
        levels = zip(*steps.values(), strict=False)
        shared = len(list(itertools.takewhile(lambda names: len(set(names)) == 1, levels)))
        divisions, num_parts = {}, 1
        for depth in range(1, _DEEPEST_FOLDER + 1):
            names = {
                name: "/".join(path[shared : shared + depth]) or _TOP_FOLDER for name, path in steps.items()
            }
            parts = _coarser(folders, names.__getitem__)
            if len(parts.names) > num_parts:
                divisions["folder" if depth == 1 else f"folder, {depth} deep"] = parts
                num_parts = len(parts.names)
        return divisions

    @functools.cached_property
    def _is_reset(self) -> np.ndarray:
        return reset_clocks(self._pool.times, self._pool.cameras)

    @functools.cached_property
    def _by_time(self) -> dict[str, Parts]:
        """Where all clocks were reset, the dates are kept, since they still show the course of the days."""
        times, is_reset = self._pool.times, self._is_reset
        if np.isnan(times).all():
            return {}
        has_no_date = is_reset & (~is_reset & ~np.isnan(times)).any()
        return {
            "date": _by_time(times, has_no_date, "D"),
            "month": _by_time(times, has_no_date, "M"),
            "hour": _by_time(times, is_reset, "h"),
        }

    @functools.cached_property
    def by_name(self) -> dict[str, Parts]:
        """A column of dates also divides the pool by month.

        A column wins over what has its name, unless the images' times are from that column.
        """
        divisions, taken = self._by_folder(), list[str]()
        for name, cells in self._columns.items():
            parts = _parts_named([cell or _BLANK for cell in cells])
            if months := _months(parts.names):
                divisions[name + _BY_MONTH] = _coarser(
                    parts, collections.defaultdict(lambda: _BLANK, months).__getitem__
                )
            divisions[name] = parts
            if not (header_key(name) in TIME_HEADERS and any(map(_TIME_OF_DAY.search, parts.names))):
                taken += [name.casefold(), *(["month"] if months else [])]
        return divisions | {name: parts for name, parts in self._by_time.items() if name not in taken}

    def _division(self, name: str) -> Parts:
        names = {each.casefold(): each for each in self.by_name} | {each: each for each in self.by_name}
        by_month = [each for each in self.by_name if each.endswith(_BY_MONTH)]
        if len(by_month) == 1:
            names.setdefault("month", by_month[0])
        columns = {header_key(each): each for each in self._columns}
        sites = [columns[each] for each in SITE_HEADERS if each in columns]
        if sites or (self._by_time and "folder" in self.by_name):
            names.setdefault("site", [*sites, "folder"][0])
        if found := names.get(name, names.get(name.casefold())):
            return self.by_name[found]
        if name.casefold() == "folder":
            return Parts([_TOP_FOLDER], np.zeros(len(self._pool), np.int32))
        known = ", ".join(map(repr, self.by_name or ["folder"]))
        dates = " Months need a column of dates that can be read in one way only, such as 2026-03-15."
        times = " No pool image has a time, in its EXIF data or in a manifest's column 'time'."
        raise ToorError(
            f"The pool can't be counted by {name!r}.{suggestion(name, self.by_name)} Give one of: {known}."
            + (times if name.casefold() in ("date", "month", "hour") else "")
            + (dates if "month" in name.casefold() and not by_month else "")
        )

    def _named(self, by: str | Sequence[str]) -> dict[str, Parts]:
        if isinstance(by, str):  # Our own names have commas too.
            by = [by] if by in self.by_name else re.split(r",(?!\s*(?:by month|\d deep))", by)
        return {name.strip(): self._division(name.strip()) for name in by}

    def parts(self, by: str | Sequence[str] | None) -> Parts:
        """By one division, a list of them, or their names with commas. Without any, the pool is one part."""
        if not by:
            return Parts([""], np.zeros(len(self._pool), np.int32))
        return _combined(self._named(by))

    def plotted(self, by: str | Sequence[str] | None) -> dict[str, Parts]:
        """Each of these divisions by itself. Without any, the hours and the course, if there are times."""
        if by or not self._by_time:
            return self._named(by or ())
        course = "date" if len(self._by_time["date"].names) - len(UNTIMED) <= _MOST_DATES else "month"
        return {name: self._by_time[name] for name in ("hour", course)}

    def time_notes(self, by: str | Sequence[str] | None) -> list[str]:
        """On the images that have no place in time, if one of the `plotted` divisions goes by it."""
        if not any(each is timed for each in self.plotted(by).values() for timed in self._by_time.values()):
            return []
        notes, times = [], self._pool.times
        if untimed := np.count_nonzero(np.isnan(times)):
            notes.append(f"{untimed:,} image(s) have no time. They are counted apart, and left out of plots.")
        if len(reset := np.flatnonzero(self._is_reset)):
            first = reset[times[reset].argmin()]
            when = str(times[first].astype("datetime64[s]")).replace("T", " ")
            notes.append(
                f"{len(reset):,} image(s) seem to be from a clock that was reset or had stopped, such as "
                f"{self._pool.names[first]} at {when}. They are counted apart from the hours, and their "
                "dates can't be trusted. A manifest's column 'time' can give the true times."
            )
        return notes

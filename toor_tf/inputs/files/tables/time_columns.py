"""The columns of a table that say when and where each image was taken."""

import calendar
import math
import re
from collections.abc import Collection, Sequence

from toor_tf.inputs.files.captures import DAY, Capture, midnight, time_of_day, year_first_date
from toor_tf.inputs.files.read_log import ReadLog
from toor_tf.inputs.files.read_options import number_in
from toor_tf.inputs.files.tables.table import Row, Table

# As `header_key` spells them, the most telling first.
TIME_HEADERS = (
    *("time", "datetimeoriginal", "datetime", "timestamp", "capturetime", "datecaptured", "capturedat"),
    *("datetaken", "takenat", "date"),
)
SITE_HEADERS = (
    *("camera", "cameraid", "cameraname", "deploymentid", "deployment", "station", "stationid"),
    *("site", "siteid", "sitename", "location", "locationid", "locationname"),
)

_YEAR_LAST = re.compile(r"(\d\d?)([-/. ])(\d\d?|[A-Za-z]{3})\2(\d{4})\b")
_MONTHS = {name.lower(): number for number, name in enumerate(calendar.month_abbr)}
_EXCEL_DAYS, _EXCEL_1970 = (20_000, 80_000), 25_569  # A workbook counts days, from the end of 1899.
_UNIX_SECONDS = 1e8, 5e9


def _is_day_first(cells: Collection[str]) -> bool | None:
    """None where 03/04/2026 may be either."""
    dates = [date for cell in cells if (date := _YEAR_LAST.match(cell))]
    if any(date[2] == "." or date[3].isalpha() or int(date[1]) > 12 for date in dates):
        return True  # No country writes the month first with dots.
    return False if any(int(date[3]) > 12 for date in dates) else None


def _date_and_time(cell: str, is_day_first: bool | None) -> tuple[float, float]:
    """The midnight, and the seconds since then. Either is NaN if the cell does not say."""
    if found := year_first_date(cell):
        return found[0], time_of_day(found[1])
    if (date := _YEAR_LAST.match(cell)) and is_day_first is not None:
        first, second = int(date[1]), int(date[3]) if date[3].isdecimal() else _MONTHS.get(date[3].lower(), 0)
        day, month = (first, second) if is_day_first else (second, first)
        return midnight(int(date[4]), month, day), time_of_day(cell[date.end() :])
    if (number := number_in(cell)) is None:
        return math.nan, time_of_day(cell)
    if _EXCEL_DAYS[0] < number < _EXCEL_DAYS[1]:
        return (number // 1 - _EXCEL_1970) * DAY, round(number % 1 * DAY, 3)
    for seconds in (number, number / 1000):
        if _UNIX_SECONDS[0] < seconds < _UNIX_SECONDS[1]:
            return seconds // DAY * DAY, seconds % DAY
    return math.nan, round(number * DAY, 3) if 0 <= number < 1 else math.nan


class TimeColumns:
    """Among the `candidates`. The date and the time of day may be in one column, or in two."""

    def __init__(self, table: Table, candidates: Collection[int]) -> None:
        self._table = table
        self.times = [column for column in table.columns_named(TIME_HEADERS) if column in candidates]
        self.sites = [column for column in table.columns_named(SITE_HEADERS) if column in candidates]

    def cells_of(self, row: Row) -> tuple[str, ...]:
        return tuple(map(row.cell, (*self.times, *self.sites)))

    def captures(self, rows: Sequence[tuple[str, ...]], log: ReadLog) -> list[Capture] | None:
        """From the `cells_of` each row. A date without a time of day is no time."""
        if not (self.times or self.sites):
            return None
        meanings = []
        for place, column in enumerate(self.times):
            cells = {row[place] for row in rows}
            if (is_day_first := _is_day_first(cells)) is None and any(map(_YEAR_LAST.match, cells)):
                log.warnings.append(
                    f"The dates in {self._table.name(column)!r} may have the day or the month first, so the "
                    "photos' own times are used. Write them as in 2026-03-04 21:15:00."
                )
            meaning = {cell: _date_and_time(cell, is_day_first) for cell in cells}
            if not any(time > 0 for _, time in meaning.values()):  # pandas writes dates as midnights.
                meaning = {cell: (date, math.nan) for cell, (date, _) in meaning.items()}
            meanings.append(meaning)

        def capture(row: tuple[str, ...]) -> Capture:
            said = [meaning[cell] for meaning, cell in zip(meanings, row, strict=False)]
            date, time = (
                next((each[part] for each in said if not math.isnan(each[part])), math.nan) for part in (0, 1)
            )
            return Capture(date + time, "\0".join(filter(None, row[len(meanings) :])))

        return list(map(capture, rows))

"""Finds the class that a label stood for before a spreadsheet made a number or a date of it."""

import re
from collections.abc import Collection

from toor_tf.errors import ToorError

_NUMBER = re.compile(r"[+-]?(\d{1,15}([.,]\d+)?|\.\d+)(e[+-]?\d{1,2})?", re.IGNORECASE)
_TRUTHS = {
    **dict.fromkeys(("TRUE", "WAHR", "VRAI", "VERDADERO", "VERDADEIRO", "VERO", "WAAR"), "TRUE"),
    **dict.fromkeys(("FALSE", "FALSCH", "FAUX", "FALSO", "ONWAAR"), "FALSE"),
}
# As spreadsheets shorten them in English and in the larger languages of Western Europe.
_MONTHS = (
    *("jan(v|uary)?|ene|gen", "feb(ruary)?|f[eé]vr?", "mar(s|ch)?|mrz|mär|mrt", "apr(il)?|avr|abr"),
    *("ma[yig]|mei", "june?|juin|giu", "july?|juil|lug", "aug(ust)?|août|ago", "sep(t|tember)?|set"),
    *("o[ckt]t(ober)?|out", "nov(ember)?", "d[eéi]c(ember)?|dez"),
)
_FIELD = re.compile(r"\d+|[^\W\d_]+")
_SAVED_DATE = re.compile(
    r"\d{1,2}[-./ ]{1,2}(?P<after>[^\W\d_]{3,5})\.?([-/ ]\d{2,4})?|(?P<before>[^\W\d_]{3,5})\.?[-/ ]\d{1,2}"
    r"|\d{4}-\d\d-\d\d|\d{1,2}[-./]\d{1,2}[-./]\d{4}|\d{1,2}[./]\d{1,2}[./]\d\d"
)
_MIDNIGHT = re.compile(r"[ T](0?0:00(:00)?|12:00(:00)? AM)$")


def _month(word: str) -> int | None:
    return next(
        (number for number, names in enumerate(_MONTHS, 1) if re.fullmatch(names, word.lower())), None
    )


def is_saved_date(label: str) -> bool:
    """Whether it is written as spreadsheets save dates, as in 02-Jan or 1/2/2026. 1-2 is not."""
    match = _SAVED_DATE.fullmatch(_MIDNIGHT.sub("", label))
    return bool(match and ((word := match["after"] or match["before"]) is None or _month(word)))


def _date_fields(text: str) -> list[int]:
    """The numbers that a spreadsheet would take for a date's fields. Empty if it would not."""
    if not re.fullmatch(r"\w+([-./ ]{1,2}\w+){0,2}\.?", text := _MIDNIGHT.sub("", text)):
        return []
    fields = [int(each) if each.isdecimal() else _month(each) for each in _FIELD.findall(text[:30])]
    numbers = [field for field in fields if field is not None]
    return (
        numbers if 2 <= len(numbers) == len(fields) <= 3 and any(1 <= each <= 12 for each in numbers) else []
    )


def _may_have_become(name: str, saved: list[int]) -> bool:
    """The order of day and month depends on the country. A spreadsheet adds this year, or the first day."""
    rest = [field % 100 for field in saved]
    for field in (fields := _date_fields(name)):
        if field % 100 not in rest:
            return False
        rest.remove(field % 100)
    is_year = (
        len(rest) == 1
        and (rest[0] >= 20 or max(saved) > 1900)
        and rest[0] in (saved[0] % 100, saved[-1] % 100)
    )
    return bool(fields) and (not rest or rest == [1] or is_year)


def _shape(text: str) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", text))


def _as_a_value(text: str) -> float | str:
    if _NUMBER.fullmatch(text):
        return float(text.replace(",", "."))
    return _TRUTHS.get(text.upper(), text)


def restored(label: str, classes: Collection[str]) -> str:
    """The class that a spreadsheet changed into `label`, or else `label` itself.

    Raises:
        ToorError: If the label seems to be a spreadsheet's work, and fits no single class.
    """
    if label in classes:
        return label
    alike = [name for name in classes if _as_a_value(name) == _as_a_value(label)]
    # A class that is written as this date is would have stayed as it is, so the date is then a new class.
    at_risk = [
        name
        for name in (classes if is_saved_date(label) else ())
        if _date_fields(name) and not (is_saved_date(name) and _shape(name) == _shape(label))
    ]
    alike += [name for name in at_risk if _may_have_become(name, _date_fields(label))]
    if len(alike) == 1:
        return alike[0]
    if alike or at_risk:
        fits = (
            f"could be {alike[0]!r} or {alike[1]!r}"
            if alike
            else f"is none of the classes such as {at_risk[0]!r}"
        )
        raise ToorError(
            f"The label {label!r} {fits}. A spreadsheet has probably changed it into a date or a number. "
            "Format that column as text, and type the labels again."
        )
    return label

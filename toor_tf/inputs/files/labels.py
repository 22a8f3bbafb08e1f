"""Labels as people type them."""

import collections
import functools
import re
import unicodedata
from collections.abc import Iterable

from toor_tf.inputs.spreadsheet_labels import is_saved_date
from toor_tf.storage.text_encodings import tidy

_INVISIBLE = re.compile("[\N{ZERO WIDTH SPACE}\N{WORD JOINER}\N{SOFT HYPHEN}\ufeff\u200e\u200f]")
_PLACEHOLDER = re.compile(
    r"-1(\.0+)?|-9{2,}|-+|\?+|#?n/?a|<na>|nan|none|null|\\n|tbd|todo"
    r"|[\W\d_]*((un|not|non)[\W_]?labell?ed|no.?labels?)([\W_]?(images?|imgs?|data|photos?))?[\W\d_]*",
    re.IGNORECASE,
)
_SEPARATORS = (re.compile(r"[;,|+&/]"), re.compile(r"[;,|+&/\s]"))
_SLIGHT = re.compile(r"^0+(?=\d+$)|(?<=\d)\.0$|\.$")  # What a spreadsheet or a slip adds to a label.
_WRAPPING = " []{}()'\""


@functools.lru_cache(maxsize=4096)
def clean_label(label: str) -> str:
    """With one plain space for each run of blanks of any kind, and nothing invisible."""
    return " ".join(tidy(_INVISIBLE.sub("", tidy(label))).split())


def label_warnings(labels: Iterable[str], source: str, fate: str = "join the pool") -> list[str]:
    """Of classes that were probably not meant as classes of their own."""
    classes = sorted(set(labels))
    spellings = collections.defaultdict(list)
    for name in classes:
        spellings[_SLIGHT.sub("", unicodedata.normalize("NFKC", name).casefold())].append(name)
    warnings = []
    if twins := [names for names in spellings.values() if len(names) > 1]:
        shown = "; ".join(" and ".join(map(repr, names)) for names in twins[:5])
        warnings.append(
            f"{source} has labels that differ only by case, zeros or a full stop, and each is "
            f"a class of its own: {shown}. If they are one class, spell them alike."
        )
    if placeholders := [name for name in classes if _PLACEHOLDER.fullmatch(name)]:
        warnings.append(
            f"{source} has {' and '.join(map(repr, placeholders))} as a class. If that stands for no label, "
            f"give --blank_labels={','.join(placeholders)}, and those images {fate}."
        )
    if dates := [name for name in classes if is_saved_date(name)]:
        warnings.append(
            f"{source} has labels that are dates, such as {dates[0]!r}. A spreadsheet makes those of labels "
            "such as 1-2. If that happened, format the column as text, and type the labels again."
        )
    if joined := _made_of_others(classes):
        warnings.append(
            f"{source} has {len(joined)} label(s) that seem made of other labels, such as {joined[0]!r}. "
            "An image takes one label, so each of these is a class of its own. "
            "If that is not meant, give each image one label, or train a model for each label."
        )
    return warnings


def _made_of_others(classes: list[str]) -> list[str]:
    """The labels such as `a;b`, `a b` and `['a', 'b']`, where `a` and `b` are labels too."""
    single = {name.strip(_WRAPPING) for name in classes}

    def is_joined(name: str, separator: re.Pattern[str]) -> bool:
        parts = {part.strip(_WRAPPING) for part in separator.split(name)} - {""}
        return len(parts) > 1 and parts <= single

    return [name for name in classes if any(is_joined(name, separator) for separator in _SEPARATORS)]

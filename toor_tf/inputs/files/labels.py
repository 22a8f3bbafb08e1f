"""Which class a label stands for, as people type it, and which labels are probably no classes."""

import collections
import functools
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence

from toor_tf.errors import ToorError
from toor_tf.inputs.files.read_log import some
from toor_tf.inputs.files.read_options import ReadOptions
from toor_tf.inputs.spreadsheet_labels import is_saved_date, restored
from toor_tf.shell import quoted
from toor_tf.storage.text_encodings import tidy

_INVISIBLE = re.compile("[\N{ZERO WIDTH SPACE}\N{WORD JOINER}\N{SOFT HYPHEN}\ufeff\u200e\u200f]")
_ENDING = re.compile(r"(?<=\d)\.0$|(?<=[^.\s]) ?\.$")  # What pandas or a slip adds to a label.
_PADDING = re.compile(r"^0+(?=\d+$)")
_PLACEHOLDER = re.compile(
    r"-1|-9{2,}|-+|\?+|#?n/?a|tbd|todo"
    r"|[\W\d_]*((un|not|non)[\W_]?labell?ed|no.?labels?)([\W_]?(images?|imgs?|data|photos?))?[\W\d_]*"
)
_MISSING_VALUES = frozenset({"<na>", "nan", "none", "null", "\\n"})  # As programs write them into tables.
_WRAPPING = " []{}()'\""
_AWKWARD = re.compile(r"""[,'"]+""")  # In an item of a flag.
_MOST_NAMED = 30


@functools.lru_cache(maxsize=4096)
def clean_label(label: str) -> str:
    """With one plain space for each run of blanks of any kind, and nothing invisible."""
    return " ".join(tidy(_INVISIBLE.sub("", tidy(label))).split())


@functools.lru_cache(maxsize=4096)
def class_key(label: str) -> str:
    """The same for labels that differ only by case, blanks or a full stop, which are one class."""
    return _ENDING.sub("", unicodedata.normalize("NFKC", clean_label(label)).lower())


def labels_named(items: Iterable[str], labels: Collection[str]) -> set[str]:
    """The `labels` that the items of a flag name. In an item that is no label itself, * is any text."""
    named = set()
    for item in map(clean_label, items):
        pattern = re.compile(".*".join(map(re.escape, item.split("*"))))
        named |= {item} if item in labels else set(filter(pattern.fullmatch, labels))
    return named


def classes_of(labels: Sequence[str], source: str, options: ReadOptions, *, in_table: bool) -> dict[str, str]:
    """The class of each label, which is empty for one that is blank or named by --blank_labels.

    Args:
        labels: The cleaned label of each image.
        source: Names the input in messages.
        options: Its known classes, and those of --class_labels, keep their spelling and are not questioned.
        in_table: Only a table has been through a spreadsheet or a script. Folders were named by hand.

    Raises:
        ToorError: If a label may be no class. The message has the flag for each reading.
    """
    counts = collections.Counter(filter(None, labels))
    settled = {*options.known_classes, *labels_named(options.class_labels, counts)} - {""}
    blank = set(map(class_key, [*options.blank_labels, *labels_named(options.blank_labels, counts)]))
    classes = {"": ""} | {label: "" for label in counts if class_key(label) in blank}

    def preference(label: str) -> tuple[bool, int, str]:
        """Without a full stop, then the commonest, then in lower case."""
        return bool(_ENDING.search(label)), -counts[label], label.swapcase()

    spellings: dict[str, list[str]] = collections.defaultdict(list)  # By key, the one to keep first.
    for label in (*sorted(settled), *sorted(counts, key=preference)):
        if label not in classes and label not in spellings[class_key(label)]:
            spellings[class_key(label)].append(label)

    for label in sorted(counts.keys() - classes.keys()):
        alike = spellings[class_key(label)]
        name = next((each for each in alike if each in settled and clean_label(each) == label), alike[0])
        if options.needs_labels and clean_label(name) != label and _may_differ(alike, settled):
            raise _may_be_two(source, alike)
        if in_table and name not in settled:
            name = _restored(name, source, options)
        if clean_label(name) != label:
            options.log.notes.append(f"The label {label!r} is taken for the class {name!r}.")
        classes[label] = name
    _check_classes(sorted({*classes.values()} - settled - {""}), settled, source, options, in_table)
    return classes


def _may_differ(spellings: list[str], settled: Collection[str]) -> bool:
    """Whether case may tell classes apart: as the known ones show, or since they are the letters A and a."""
    letters = [each for each in spellings if len(each) == 1]
    return sum(each in settled for each in spellings) > 1 or (
        len(letters) > 1 and spellings[0] not in settled
    )


def _flag(name: str, labels: Sequence[str]) -> str:
    items = [_AWKWARD.sub("*", label) for label in labels[:_MOST_NAMED]]
    return quoted(f"--{name}={','.join(items)}")


def _may_be_two(source: str, spellings: Sequence[str]) -> ToorError:
    return ToorError(
        f"{source} has the labels {some(list(map(repr, spellings)))}, which may or may not be one class. If "
        f"they are, spell them alike. If not, give {_flag('class_labels', spellings)}."
    )


def _restored(label: str, source: str, options: ReadOptions) -> str:
    try:
        return restored(label, options.known_classes)
    except ToorError as error:
        if not options.needs_labels:  # A pool may hold any label.
            return label
        raise ToorError(f"{source}: {error} If it is meant, give {_flag('class_labels', [label])}.") from None


def _check_classes(
    classes: list[str], settled: Collection[str], source: str, options: ReadOptions, in_table: bool
) -> None:
    """A pool's labels only score it, and there any label but a placeholder is simply another class."""
    placeholders = [
        name
        for name in classes
        if _PLACEHOLDER.fullmatch(class_key(name)) or (in_table and class_key(name) in _MISSING_VALUES)
    ]
    dates = [name for name in classes if in_table and options.needs_labels and is_saved_date(name)]
    joined = _made_of_others(classes, settled, in_table) if options.needs_labels else []
    causes = (
        (placeholders, "which may stand for no label"),
        (dates, "which a spreadsheet may have made of labels such as 1-2. If so, type those again as text"),
        (joined, "which seem made of other labels. An image takes one label, so keep one for each"),
    )
    if doubtful := list(dict.fromkeys([*placeholders, *dates, *joined])):
        found = " It also has ".join(
            f"{some(list(map(repr, names)))}, {cause}." for names, cause in causes if names
        )
        wildcard = " In both flags, * stands for any text." if len(doubtful) > _MOST_NAMED else ""
        raise ToorError(
            f"{source} has the label(s) {found} To take those images as unlabeled, give "
            f"{_flag('blank_labels', doubtful)}. If they are classes, give "
            f"{_flag('class_labels', doubtful)}.{wildcard}"
        )
    numbers: dict[str, str] = {}
    for name in classes if options.needs_labels else ():
        if (twin := numbers.setdefault(_PADDING.sub("", name), name)) != name:
            raise _may_be_two(source, [twin, name])


def _made_of_others(classes: list[str], settled: Collection[str], in_table: bool) -> list[str]:
    """The labels such as `a;b`, `a b` and `['a', 'b']`, where `a` and `b` are labels too."""
    single = {class_key(name.strip(_WRAPPING)) for name in (*classes, *settled)}

    def parts(name: str, separators: str) -> list[bool]:
        """Whether each part is a label. Empty for a name that has one part."""
        found = {class_key(part.strip(_WRAPPING)) for part in re.split(f"[{separators}]", name)} - {""}
        return [part in single for part in found] if len(found) > 1 else []

    def is_joined(name: str) -> bool:
        # Other separators are common inside one name too, so there every part must be a label.
        weak = (parts(name, ";,|+&/"), parts(name, ";,|+&/ ") if in_table else [])
        return any(parts(name, "," if name.startswith("[") else ";|")) or any(
            each and all(each) for each in weak
        )

    return list(filter(is_joined, classes))

"""Recognises folders that are the splits of a data set, such as train, val and test."""

import re
from collections.abc import Collection
from pathlib import Path

from toor_tf.errors import ToorError
from toor_tf.inputs.files.companions import TABLE_SUFFIXES, suffix_of
from toor_tf.inputs.files.folders import entries, subfolders
from toor_tf.inputs.files.read_log import some
from toor_tf.shell import quoted
from toor_tf.storage.text_encodings import tidy

# By the flag that the split suits. The first match counts, so train_unlabeled is a pool.
_WORDS = {
    "unlabeled": "unlabell?ed|pool|pred|predict|prediction",
    "test": "test|testing|tst|eval|evaluation|holdout|heldout|teste|prueba",
    "validation": "val|valid|validate|validation|dev|validaci[oó]n|valida[cç][aã]o|validierung",
    "labeled": "train|training|trainval|trn|labell?ed|entra[iî]nement|entrenamiento|treino",
}
_FILLER = "(?:s?sets?|data|s?daten|dataset|images?|imgs?|split)?"


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", tidy(name)).casefold())


def split_of(name: str) -> tuple[str, frozenset[str]] | None:
    """The split that a name speaks of, and its other words: those of a data set's name, perhaps."""
    words = _words(name)
    for part, pattern in _WORDS.items():
        if any(re.fullmatch(f"{_FILLER}(?:{pattern}){_FILLER}", word) for word in words):
            telling = f"{_FILLER}(?:{'|'.join(_WORDS.values())})?{_FILLER}"
            return part, frozenset(word for word in words if not re.fullmatch(telling, word))
    return None


def split_folders(root: Path, without: Collection[Path] = ()) -> dict[str, Path]:
    """The splits in `root` by flag, or nothing if its subfolders look like classes.

    A train is a vehicle too, so it takes two splits whose names differ in nothing else, or one that is
    alone. Among many other folders, those two must be folders of folders.
    """
    names = subfolders(root, without)
    families: dict[frozenset[str], dict[str, Path]] = {}
    for name in names:
        if split := split_of(name):
            families.setdefault(split[1], {}).setdefault(split[0], root / name)
    found = max(families.values(), key=len, default={})
    nested = sum(bool(subfolders(folder)) for folder in found.values())
    if len(found) == 1:
        is_split = len(names) == 1 and nested == 1
    else:
        surest = [folder for folder in found.values() if "pool" not in _words(folder.name)]
        is_split = nested >= 2 or (len(surest) >= 2 and len(names) <= 2 * len(found))
    return {part: found[part] for part in reversed(_WORDS) if part in found} if is_split else {}


def _tables_in(folder: Path) -> list[str]:
    return [name for name, _ in entries(folder) if suffix_of(name) in TABLE_SUFFIXES - {"txt"}]


def refuse_splits(root: Path, without: Collection[Path] = ()) -> None:
    """Raises ToorError, with the flags to use instead, if `root` holds splits where classes belong."""
    splits = split_folders(root, without)
    if not splits:
        return
    flags = {
        # A split without class folders or a table, as competitions ship their test set, can only be a pool.
        part if subfolders(folder) or _tables_in(folder) or part == "labeled" else "unlabeled": folder
        for part, folder in splits.items()
    }
    command = " ".join(f"--{part}={quoted(folder)}" for part, folder in flags.items())
    tables = _tables_in(root)
    or_a_table = f" If the labels are in one of {some(tables)}, give that file instead." if tables else ""
    raise ToorError(
        f"{root} holds the splits of a data set, not classes: {', '.join(f.name for f in splits.values())}. "
        f"To train, give\n  {command}\nand to evaluate, one of them. "
        f"If they really are classes, rename them or list their images in a manifest.{or_a_table}"
    )

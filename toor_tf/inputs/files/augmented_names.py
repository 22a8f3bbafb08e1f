"""Tells by their names which files are augmented copies of one photo, so that they are held out together."""

import collections
import os
import re
from collections.abc import Sequence

from toor_tf.inputs.files.account import Account

_CHANGE = (
    r"aug(?:ment(?:ed|ation)?)?|[hv]?flip(?:ped)?(?:lr|ud|h|v)?|mirror(?:ed)?|rot(?:ated?|ation)?|copy"
    r"|(?:crop|zoom|shift|shear|jitter|blur)(?:[pr]?ed)?|nois[ey]|bright(?:ness)?|contrast"
)
_HINT = re.compile(
    r"aug|flip|mirror|rot|copy|crop|zoom|shift|shear|jitter|blur|nois|bright|contrast|\.rf\.|_original_"
)
_MARKS = (
    re.compile(r"(.+?)(?:_(?:jpe?g|png|bmp|webp|tiff?))?\.rf\.[0-9a-z]+"),  # Roboflow.
    re.compile(r".+?_original_(.+)\.\w+_[0-9a-f]{8}-[0-9a-f-]{27}"),  # Augmentor.
    re.compile(r"(.+?)[ _.-]++aug(?:mented)?[ _-]?\d{0,3}"),
    # Before a vaguer mark the name must hold a digit: black_rot_1 and black_rot_2 are two sick leaves.
    re.compile(rf"(.*?\d.*?)(?:[ _.-]++(?:{_CHANGE})(?:[ _-]?\(?-?\d{{1,3}}\)?)?)+"),
    re.compile(r"(?:aug(?:mented)?|flipped|rotated)(?:\d+|[_-]\d+(?=[_-][a-z]))?[_-](.*[a-z].*\d.*)"),
)
_FOLDER_OF_COPIES = re.compile(r"[/\\](aug|augmented|augmentations?|output|originals?)(?=[/\\]|$)")


def _original_stem(stem: str) -> str:
    """That of the photo that the file was made from, or its own."""
    if _HINT.search(stem):
        for pattern in _MARKS:
            if match := pattern.fullmatch(stem):
                return _original_stem(match[1])
    return stem


def groups_by_name(paths: Sequence[str], names: Sequence[str], account: Account) -> list[str] | None:
    """A group for each copy and for its original, and a blank for any other file. None without copies.

    Only files of one folder can be of one photo, since class folders often number their files alike.
    """
    if not any(_HINT.search(os.path.basename(path).lower()) for path in paths):  # noqa: PTH119 (slow in pathlib)
        return None
    keys = []
    copies: dict[str, str] = {}  # The name of the first copy in each group.
    for path, name in zip(paths, names, strict=True):
        folder, file = os.path.split(path)
        stem = file.lower().rpartition(".")[0]
        original = _original_stem(stem)
        keys.append(key := f"{_FOLDER_OF_COPIES.sub('', folder)}\0{original}")
        # In a folder cat, the files cat_aug1 to cat_aug500 may come from any number of photos.
        if original not in (stem, os.path.split(folder)[1].lower()):
            copies.setdefault(key, name)
    sizes = collections.Counter(key for key in keys if key in copies)
    if shared := [key for key, size in sizes.items() if size > 1]:
        account.notes.append(
            f"By their names, such as {copies[shared[0]]}, {sum(sizes[key] for key in shared):,} files are "
            f"copies of {len(shared):,} photo(s). The copies of a photo are held out together."
        )
    return [key if key in copies else "" for key in keys] if copies else None

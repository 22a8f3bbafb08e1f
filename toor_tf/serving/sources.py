"""The forms in which a caller hands over images to be classified: paths, arrays and PIL images."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.inputs.files.labels import clean_label
from toor_tf.inputs.files.listing import Listing, list_images
from toor_tf.inputs.files.split_column import rows_for
from toor_tf.inputs.files.wrappers import unwrapped
from toor_tf.inputs.images.arrays import as_labeled_images, as_rgb_images
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.spreadsheet_labels import restored
from toor_tf.storage.locating import expand_home, split_box

Source = Listing | list[np.ndarray]


def _listed_paths(images: Any) -> Listing | None:
    """A listing if `images` is a collection of paths. Each image keeps the name that it was given."""
    if getattr(images, "ndim", 1) != 1 or not hasattr(images, "__len__") or isinstance(images, dict | bytes):
        return None
    if not len(images) or not all(isinstance(image, str | os.PathLike) for image in images):
        return None
    names = [str(os.fspath(image)) for image in images]
    paths = [str(expand_home(name).absolute()) for name in names]
    if folder := next((path for path in paths if Path(split_box(path)[0]).is_dir()), None):
        raise ToorError(f"{folder} is a folder, and a list holds image files. Give the folder by itself.")
    return Listing(paths, names, None)


def unlabeled_source(images: Any, rules: DecodingRules, **reading: Any) -> Source:
    """`reading` holds the options of `list_images` that say how a manifest is read."""
    if isinstance(images, Listing):
        return images
    if isinstance(images, str | os.PathLike):
        return list_images(Path(images), labels="ignored", rules=rules, **reading)
    if isinstance(images, Iterator):  # Such as that of Path.glob.
        images = list(images)
    return _listed_paths(images) or as_rgb_images(images, "images", rules.background)


def labeled_source(
    images: Any, classes: Sequence[str], rules: DecodingRules, **reading: Any
) -> tuple[Source, list[str]]:
    """The images and their labels, spelled as in `classes` where they are among them."""
    if isinstance(images, str | os.PathLike):
        return _labeled_files(Path(images), classes, rules, reading)
    if isinstance(images, tuple | list) and len(images) == 2 and (listing := _listed_paths(images[0])):
        labels = [str(label) for label in np.ravel(images[1])]
        if len(labels) != len(listing):
            raise ToorError(f"images has {len(listing)} paths and {len(labels)} labels. Give one each.")
        return listing, labels
    return as_labeled_images(images, "images", rules.background)


def _labeled_files(
    images: Path, classes: Sequence[str], rules: DecodingRules, reading: dict[str, Any]
) -> tuple[Listing, list[str]]:
    listing = list_images(images, labels="required", clean_labels=False, rules=rules, **reading)
    listing = rows_for(unwrapped(listing, (), {*classes, *map(clean_label, classes)}), "test")
    labels = listing.labels or []
    if blank := [name for name, label in zip(listing.names, labels, strict=True) if not label]:
        raise ToorError(f"{images} has no label for {blank[0]}. Fill it in or remove the row.")
    # A model may have been trained on labels whose blanks were left as they came.
    spellings = {clean_label(name): name for name in classes}
    meanings = {}
    for label in set(labels):
        spelled = label if label in classes else spellings.get(clean_label(label), clean_label(label))
        meanings[label] = restored(spelled, classes, rules.restores_dates)
    return listing, [meanings[label] for label in labels]

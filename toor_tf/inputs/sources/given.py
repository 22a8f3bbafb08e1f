"""The forms in which a caller hands over images to be classified: paths, arrays and PIL images."""

import collections
import logging
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.inputs.files.listing import Listing, list_images, rows_for
from toor_tf.inputs.files.reader import FileReader, report_skipped
from toor_tf.inputs.files.streaming import Skipped
from toor_tf.inputs.images.arrays import as_labeled_images, as_rgb_images, resized_set
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.image_set import ImageSet, batch_size_for
from toor_tf.progress import Progress
from toor_tf.storage.locating import expand_home, split_box

_LOG = logging.getLogger(__name__)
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
        return list_images(Path(images), labels="ignored", **reading)
    if isinstance(images, Iterator):  # Such as that of Path.glob.
        images = list(images)
    return _listed_paths(images) or as_rgb_images(images, "images", rules.background)


def labeled_source(
    images: Any, classes: Sequence[str], rules: DecodingRules, **reading: Any
) -> tuple[Source, list[str]]:
    """The images and their labels, spelled as in `classes` where they are among them."""
    if isinstance(images, str | os.PathLike):
        return _labeled_files(Path(images), classes, reading)
    if isinstance(images, tuple | list) and len(images) == 2 and (listing := _listed_paths(images[0])):
        labels = [str(label) for label in np.ravel(images[1])]
        if len(labels) != len(listing):
            raise ToorError(f"images has {len(listing)} paths and {len(labels)} labels. Give one each.")
        return listing, labels
    return as_labeled_images(images, "images", rules.background)


def _labeled_files(
    images: Path, classes: Sequence[str], reading: dict[str, Any]
) -> tuple[Listing, list[str]]:
    listing = rows_for(list_images(images, labels="required", known_classes=classes, **reading), "test")
    labels = listing.labels or []
    if blank := [name for name, label in zip(listing.names, labels, strict=True) if not label]:
        raise ToorError(f"{images} has no label for {blank[0]}. Fill it in or remove the row.")
    return listing, labels


def image_batches(
    source: Source, size: int, rules: DecodingRules, cache_dir: str | None
) -> Iterator[ImageSet]:
    """The readable images at the model's size, in their order. Those of arrays are named by index."""
    if isinstance(source, Listing):
        reader = FileReader(source, size, rules, cache_dir, for_predicting=True)
        yield from reader.batches("Classifying")
        _report(reader)
        return
    count = batch_size_for(size)
    with Progress(len(source), "Classifying", "images") as progress:
        for start in range(0, len(source), count):
            arrays = source[start : start + count]
            yield resized_set(arrays, size, [str(start + place) for place in range(len(arrays))])
            progress.advance(len(arrays))


def _report(reader: FileReader) -> None:
    """Warns of what was skipped or may be misread, and fails if nothing was readable."""
    listing, names = reader.listing, collections.defaultdict(list)
    for place, doubt in reader.doubts.items():
        names[doubt].append(listing.names[place])
    for doubt, affected in names.items():
        _LOG.warning(
            "%d deep image(s), such as %s, %s. If that is wrong, give --white_level.",
            *(len(affected), affected[0], doubt),
        )
    skipped = [Skipped(*item) for item in listing.skipped] + [
        item for _, item in sorted(reader.skipped.items())
    ]
    report_skipped(skipped, "--images", most=len(skipped))
    if len(reader.skipped) == len(listing):
        raise ToorError("--images holds no readable image.")

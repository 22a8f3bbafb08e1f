"""A task from a user's folders, manifests or arrays."""

import logging
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from toor_tf.config.settings import Settings
from toor_tf.data.task import LabeledSet, Task, TrainingData
from toor_tf.errors import ToorError, suggestion
from toor_tf.files.decoding import typical_side
from toor_tf.files.image_loader import load_images, report_skipped
from toor_tf.files.listing import Listing, list_images
from toor_tf.images.arrays import as_labeled_images, as_rgb_images
from toor_tf.images.image_set import ImageSet
from toor_tf.images.resize import resize_array
from toor_tf.sources.duplicates import duplicate_warnings
from toor_tf.sources.image_size import default_image_size
from toor_tf.sources.split import hold_out

_LOG = logging.getLogger(__name__)
_PARTS: dict[str, Literal["required", "optional"]] = {
    "labeled": "required",
    "validation": "required",
    "test": "required",
    "unlabeled": "optional",
}


class _Arrays(NamedTuple):
    images: Sequence[np.ndarray]
    labels: list[str] | None


def _from_arrays(part: str, value: Any) -> _Arrays:
    if _PARTS[part] == "optional":
        return _Arrays(as_rgb_images(value, part), None)
    return _Arrays(*as_labeled_images(value, part))


def _labeled_set(part: str, images: ImageSet, labels: Sequence[str], classes: Sequence[str]) -> LabeledSet:
    numbers = {name: number for number, name in enumerate(classes)}
    if strangers := sorted(set(labels) - set(numbers)):
        raise ToorError(
            f"--{part} has the class {strangers[0]!r}, which --labeled lacks."
            f"{suggestion(strangers[0], classes)} It may hold known classes only."
        )
    return LabeledSet(images, np.array([numbers[label] for label in labels]))


def load(settings: Settings, arrays: Mapping[str, Any] | None = None) -> tuple[Task, Settings]:
    """`arrays` holds the parts that are in memory; `settings` names the others."""
    sources: dict[str, Listing | _Arrays] = {}
    for part, labels in _PARTS.items():
        if arrays and part in arrays:
            sources[part] = _from_arrays(part, arrays[part])
        elif path := getattr(settings, part):
            sources[part] = list_images(path, labels=labels, encoding=settings.encoding)
    first = sources["labeled"]
    size = default_image_size(
        settings,
        lambda: (
            typical_side(first.paths)
            if isinstance(first, Listing)
            else int(np.median([min(image.shape[:2]) for image in first.images]))
        ),
    )

    images: dict[str, ImageSet] = {}
    names_of_labels: dict[str, Any] = {}
    skipped: list[tuple[str, str]] = []
    for part, source in sources.items():
        if isinstance(source, Listing):
            loaded = load_images(source, size, cache_dir=settings.cache_dir, description=f"Reading {part}")
            report_skipped(loaded.skipped, f"--{part}")
            skipped += [(os.fspath(entry.path), entry.reason) for entry in loaded.skipped]
            images[part], names_of_labels[part] = loaded.images, loaded.labels
        else:
            pixels = np.stack([resize_array(image, size) for image in source.images])
            images[part] = ImageSet.from_pixels(pixels, [f"{part}/{index}" for index in range(len(pixels))])
            names_of_labels[part] = source.labels
        if not images[part]:
            raise ToorError(f"--{part}={getattr(settings, part)} holds no readable image.")

    classes = tuple(sorted(set(names_of_labels["labeled"])))
    if lost := sorted(set(first.labels or ()) - set(classes)):
        raise ToorError(f"The class {lost[0]!r} of --labeled has no readable image. Mend or remove it.")
    if len(classes) < 2:
        raise ToorError(f"--labeled holds the one class {classes[0]!r}. A classifier needs at least two.")
    sets = {
        part: _labeled_set(part, images[part], names_of_labels[part], classes)
        for part in images
        if part != "unlabeled"
    }
    pool = images.get("unlabeled") or images["labeled"].subset(np.arange(0))
    if "validation" not in sets and settings.recipe == "transfer":  # It cross-validates instead.
        sets["validation"] = sets["labeled"].subset(np.arange(0))
    if "validation" not in sets:
        sets["labeled"], sets["validation"] = _hold_out_validation(sets["labeled"], settings.seed)
    warnings = duplicate_warnings(sets, pool, classes)
    for warning in warnings:
        _LOG.warning("%s", warning)
    if skipped:
        warnings.append(f"{len(skipped):,} files could not be read; skipped.csv lists them with the reason.")
    training = TrainingData(classes, sets["labeled"], pool, sets["validation"])
    return Task(
        training, sets.get("test"), names_of_labels.get("unlabeled"), tuple(warnings), skipped
    ), settings


def _hold_out_validation(labeled: LabeledSet, seed: int) -> tuple[LabeledSet, LabeledSet]:
    kept, held = hold_out(labeled.labels, seed)
    if not len(held):
        raise ToorError("Each class of --labeled has one image, so none can be held out. Give --validation.")
    _LOG.info(
        "No --validation: holding out %d of the %d labeled images, stratified.", len(held), len(labeled)
    )
    return labeled.subset(kept), labeled.subset(held)

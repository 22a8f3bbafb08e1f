"""A task from a user's folders, manifests or arrays."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from toor_tf.config.settings import flag_text
from toor_tf.errors import ToorError, suggestion
from toor_tf.inputs.files.decoding import typical_side
from toor_tf.inputs.files.labels import label_warnings
from toor_tf.inputs.files.listing import Listing
from toor_tf.inputs.images.arrays import as_labeled_images, as_rgb_images, resized_set
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.sources.duplicates import duplicate_warnings
from toor_tf.inputs.sources.groups import group_numbers
from toor_tf.inputs.sources.options import FileOptions, SizeRule
from toor_tf.inputs.sources.own_files import PARTS, list_parts
from toor_tf.inputs.sources.reading import IntakeRule, read_listings
from toor_tf.inputs.sources.split import hold_out
from toor_tf.inputs.task import LabeledSet, Task, TrainingData

_LOG = logging.getLogger(__name__)


class _Arrays(NamedTuple):
    images: Sequence[np.ndarray]
    labels: list[str] | None


def _from_arrays(part: str, value: Any) -> _Arrays:
    if part == "unlabeled":
        return _Arrays(as_rgb_images(value, part), None)
    return _Arrays(*as_labeled_images(value, part))


def _labeled_set(part: str, images: ImageSet, labels: Sequence[str], classes: Sequence[str]) -> LabeledSet:
    numbers = {name: number for number, name in enumerate(classes)}
    if strangers := sorted(set(labels) - set(numbers)):
        raise ToorError(
            f"--{part} has the class {strangers[0]!r}, which --labeled lacks."
            f"{suggestion(strangers[0], classes)} It may hold known classes only."
        )
    return LabeledSet(images, np.array([numbers[label] for label in labels], int), group_numbers(images))


def fewest_classes(transfer: bool, pool: ImageSet) -> int:
    """The transfer recipe can tell a single class from the rest of a pool."""
    return 1 if transfer and pool else 2


def load(
    options: FileOptions,
    arrays: Mapping[str, Any] | None,
    rules: DecodingRules,
    size_for: SizeRule,
    *,
    seed: int,
    transfer: bool,
    awaits_answers: bool = False,
    intake_for: IntakeRule = lambda _: None,
) -> tuple[Task, DecodingRules]:
    """The task, and the rules that its files called for. `arrays` holds the parts that are in memory.

    A task that `awaits_answers` may have too few classes, or no labeled image at all.
    """
    in_memory = {part: _from_arrays(part, value) for part, value in (arrays or {}).items() if part in PARTS}
    given = {part for part in PARTS if part in in_memory or getattr(options, part)}
    if "labeled" not in given and not (awaits_answers and "unlabeled" in given):
        raise ToorError(
            "Your own images need --labeled: class folders, or a manifest of path and label. "
            "Or give a pool as --unlabeled, and labels for some of it as --answers."
        )
    listings = list_parts(options, rules, [part for part in PARTS if part not in in_memory])
    sources: dict[str, Listing | _Arrays] = {**listings, **in_memory}
    if isinstance(first := sources["labeled" if "labeled" in sources else "unlabeled"], Listing):
        size = size_for(typical_side(first.paths, rules))
    else:
        size = size_for(int(np.median([rules.telling_side(*image.shape[:2]) for image in first.images])))

    intake = intake_for(len(listings.get("labeled", ())))
    files = read_listings(listings, rules, size, options.cache_dir, intake=intake)
    images: dict[str, ImageSet] = {}
    names_of_labels: dict[str, Any] = {}
    for part in (part for part in PARTS if part in sources):
        if isinstance(source := sources[part], Listing):
            images[part], names_of_labels[part] = files.parts[part].images, files.parts[part].labels
        else:
            names = [f"{part}/{index}" for index in range(len(source.images))]
            images[part] = resized_set(source.images, size, names)
            names_of_labels[part] = source.labels
        if not images[part] and (given := getattr(options, part)):
            raise ToorError(f"--{part}={flag_text(given)} holds no readable image.")
        if not images[part] and part != "unlabeled":
            raise ToorError(f"None of the {part} rows of --labeled={options.labeled} is a readable image.")

    if "labeled" not in sources:
        images["labeled"], names_of_labels["labeled"] = images["unlabeled"].subset(np.arange(0)), []
    classes = tuple(sorted(set(names_of_labels["labeled"])))
    if "labeled" in listings and (lost := sorted(set(listings["labeled"].labels or ()) - set(classes))):
        raise ToorError(f"The class {lost[0]!r} of --labeled has no readable image. Mend or remove it.")
    pool = images.get("unlabeled") or images["labeled"].subset(np.arange(0))
    if len(classes) < fewest_classes(transfer, pool) and not (awaits_answers and pool):
        needs = [] if pool else ["a pool as --unlabeled"]
        needs += [] if transfer else ["--recipe=transfer"]
        raise ToorError(
            f"--labeled holds the one class {classes[0]!r}. A classifier needs at least two. "
            f"To find that class among other images, give {' and '.join(needs)}."
        )
    if awaits_answers:  # They may add a class, and drop those that still have no label.
        classes = tuple(
            sorted({name for part in images if part != "unlabeled" for name in names_of_labels[part]})
        )
    sets = {
        part: _labeled_set(part, images[part], names_of_labels[part], classes)
        for part in images
        if part != "unlabeled"
    }
    if "validation" not in sets and transfer:  # It cross-validates instead.
        sets["validation"] = sets["labeled"].subset(np.arange(0))
    if "validation" not in sets:
        sets["labeled"], sets["validation"] = _hold_out_validation(sets["labeled"], seed)
    warnings = label_warnings(classes, "--labeled") if "labeled" in listings else []
    warnings += duplicate_warnings(sets, pool, classes)
    for warning in warnings:
        _LOG.warning("%s", warning)
    training = TrainingData(classes, sets["labeled"], pool, sets["validation"])
    truth = names_of_labels.get("unlabeled")
    return Task(training, sets.get("test"), truth, (*warnings, *files.warnings), files.skipped), files.rules


def _hold_out_validation(labeled: LabeledSet, seed: int) -> tuple[LabeledSet, LabeledSet]:
    if not labeled:
        raise ToorError("Training from scratch holds out part of --labeled. Give that, or --validation.")
    kept, held = hold_out(labeled.labels, seed, groups=labeled.groups)
    if not len(held):
        raise ToorError("Each class of --labeled has one image, so none can be held out. Give --validation.")
    _LOG.info(
        "No --validation: holding out %d of the %d labeled images, stratified.", len(held), len(labeled)
    )
    return labeled.subset(kept), labeled.subset(held)

"""A task from a user's folders, manifests or arrays."""

import dataclasses
import functools
import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from toor_tf.config.settings import flag_text
from toor_tf.errors import ToorError, suggestion
from toor_tf.inputs.files.decoding import evenly_spaced, typical_side
from toor_tf.inputs.files.reader import FileReader
from toor_tf.inputs.images.arrays import as_labeled_images, as_rgb_images, resized_set, typical_array_side
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.image_set import ImageSet, joined
from toor_tf.inputs.sources.duplicates import without_copies
from toor_tf.inputs.sources.groups import group_numbers
from toor_tf.inputs.sources.options import FileOptions, SizeRule
from toor_tf.inputs.sources.own_files import PARTS, list_parts
from toor_tf.inputs.sources.reading import Part, TaskFiles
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


class OwnImages:
    """A task's parts, listed and not yet read. `arrays` holds those that are in memory.

    A task that `awaits_answers` may have too few classes, or no labeled image at all.
    """

    def __init__(
        self,
        options: FileOptions,
        arrays: Mapping[str, Any] | None,
        rules: DecodingRules,
        size_for: SizeRule,
        *,
        awaits_answers: bool,
    ) -> None:
        self._options, self._awaits_answers = options, awaits_answers
        self._arrays = {
            part: _from_arrays(part, value) for part, value in (arrays or {}).items() if part in PARTS
        }
        given = {part for part in PARTS if part in self._arrays or getattr(options, part)}
        if "labeled" not in given and not (awaits_answers and "unlabeled" in given):
            raise ToorError(
                "Your own images need --labeled: class folders, or a manifest of path and label. "
                "Or give a pool as --unlabeled, and labels for some of it as --answers."
            )
        listings = list_parts(options, [part for part in PARTS if part not in self._arrays])
        first = "labeled" if "labeled" in {*listings, *self._arrays} else "unlabeled"
        if first in self._arrays:
            side: int | None = typical_array_side(self._arrays[first].images)
        else:
            side = typical_side(listings[first].paths, rules)
        self.side, self.files = side, TaskFiles(listings, size_for(side), rules, options.cache_dir)

    def sample(self, most: int, size: int) -> ImageSet:
        """Labeled images, which show their subjects, and then pool images if those are too few."""
        samples: list[ImageSet] = []
        for part in ("labeled", "unlabeled"):
            left = most - sum(map(len, samples))
            if left and part in self._arrays:
                images = evenly_spaced(self._arrays[part].images, left)
                samples.append(resized_set(images, size, [part] * len(images)))
            elif left and part in self.files.listings:
                paths, rules = self.files.listings[part].paths, self.files.rules
                samples.append(FileReader.sample(paths, size, rules, self._options.cache_dir, left))
        return functools.reduce(joined, samples)

    def task(self, seed: int, *, transfer: bool, keep_pixels: bool) -> Task:
        files = self.files.read(keep_pixels=keep_pixels)
        parts = dict(files.parts)
        for part, (images, labels) in self._arrays.items():
            names = [f"{part}/{index}" for index in range(len(images))]
            parts[part] = Part(resized_set(images, self.files.size, names), labels)
        parts = {part: parts[part] for part in PARTS if part in parts}
        self._check_readable(parts)
        task = _task_of(parts, seed, transfer=transfer, awaits_answers=self._awaits_answers)
        return dataclasses.replace(
            task, warnings=(*task.warnings, *files.warnings), skipped=[*files.skipped, *task.skipped]
        )

    def _check_readable(self, parts: Mapping[str, Part]) -> None:
        options = self._options
        for part in (part for part in parts if not parts[part].images):
            if given := getattr(options, part):
                raise ToorError(f"--{part}={flag_text(given)} holds no readable image.")
            if part != "unlabeled":
                raise ToorError(
                    f"None of the {part} rows of --labeled={options.labeled} is a readable image."
                )
        listing = self.files.listings.get("labeled")
        if listing and (lost := sorted(set(listing.labels or ()) - set(parts["labeled"].labels or ()))):
            raise ToorError(f"The class {lost[0]!r} of --labeled has no readable image. Mend or remove it.")


def _task_of(parts: Mapping[str, Part], seed: int, *, transfer: bool, awaits_answers: bool) -> Task:
    nothing = next(iter(parts.values())).images.subset(np.arange(0))
    pool, truth = parts.get("unlabeled", Part(nothing, None))
    labeled = {"labeled": Part(nothing, [])} | {part: parts[part] for part in parts if part != "unlabeled"}
    classes = tuple(sorted(set(labeled["labeled"].labels or ())))
    if len(classes) < fewest_classes(transfer, pool) and not (awaits_answers and pool):
        needs = [] if pool else ["a pool as --unlabeled"]
        needs += [] if transfer else ["--recipe=transfer"]
        raise ToorError(
            f"--labeled holds the one class {classes[0]!r}. A classifier needs at least two. "
            f"To find that class among other images, give {' and '.join(needs)}."
        )
    if awaits_answers:  # They may add a class, and drop those that still have no label.
        classes = tuple(sorted({name for _, labels in labeled.values() for name in labels or ()}))
    sets = {
        part: _labeled_set(part, images, labels or [], classes) for part, (images, labels) in labeled.items()
    }
    if "validation" not in sets and transfer:  # It cross-validates instead.
        sets["validation"] = sets["labeled"].subset(np.arange(0))
    if holds_out := "validation" not in sets:
        sets["labeled"], sets["validation"] = _hold_out_validation(sets["labeled"], seed)
    data = TrainingData(classes, sets["labeled"], pool, sets["validation"])
    task = Task(data, sets.get("test"), truth, validates_on_labels=holds_out)
    return without_copies(task, needs_validation=not transfer)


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

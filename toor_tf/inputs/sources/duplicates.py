"""Leaves out the copies that would confuse a class or flatter a score."""

import collections
import dataclasses
import logging
from collections.abc import Mapping

import numpy as np
from PIL import Image

from toor_tf.errors import ToorError
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.task import LabeledSet, Task

_LOG = logging.getLogger(__name__)
_SIDE = 12
# Distances between thumbnails, as shares of the image's own contrast.
_SURELY_SAME = 0.03
_MAYBE_SAME = 0.15  # If a gap follows it, or its burst of frames. Look-alikes, such as digits, leave none.
_GAP = 4  # The ratio of the distances on its two sides.
_NEIGHBOURS = 20
_OTHERS_SAMPLED = 50


def without_conflicts(task: Task) -> Task:
    """Without the identical images that have different labels. The task must be one before any answers."""
    data, sets = task.training, _labeled_sets(task)
    places: dict[int, dict[int, str]] = collections.defaultdict(dict)  # By digest and label: an example.
    for members in sets.values():
        rows = zip(
            members.images.digests().tolist(), members.labels.tolist(), members.images.names, strict=True
        )
        for digest, label, name in rows:
            places[digest].setdefault(label, f"{name} ({data.classes[label]})")
    conflicts = {digest: " and ".join(named.values()) for digest, named in places.items() if len(named) > 1}
    for part, members in sets.items():
        reasons = {
            place: f"identical images have conflicting labels: {conflicts[digest]}"
            for place, digest in enumerate(members.images.digests().tolist())
            if digest in conflicts
        }
        task = _leaving_out(task, part, reasons, "training" if part == "labeled" else "the scores")
    if lost := sorted(set(data.labeled.labels) - set(task.training.labeled.labels)):
        raise ToorError(
            f"Every labeled image of the class {data.classes[lost[0]]!r} also has another label, such as "
            f"{next(iter(conflicts.values()))}. Keep each image under one label."
        )
    return task


def without_seen_images(task: Task) -> Task:
    """Without the validation and test images that are labeled too, or are resized copies of such.

    The validation images choose the model, so they can't be test images either.
    """
    for part, seen in (("validation", "labeled"), ("test", "labeled"), ("test", "validation")):
        sets = _labeled_sets(task)
        if not (sets.get(part) and sets[seen]):
            continue
        images, originals = sets[part].images, sets[seen].images
        names = dict(zip(originals.digests().tolist(), originals.names, strict=True))
        reasons = {
            place: f"it is identical to the {seen} image {names[digest]}"
            for place, digest in enumerate(images.digests().tolist())
            if digest in names
        }
        for place, original in resized_copies(images, originals).items():
            reasons[place] = f"it seems to be a resized or recompressed copy of the {seen} image {original}"
        task = _leaving_out(task, part, reasons, "the scores")
    return task


def without_copies(task: Task, *, needs_validation: bool) -> Task:
    task = without_seen_images(without_conflicts(task))
    if needs_validation and not task.training.validation:
        raise ToorError(
            "Every validation image is a copy of a labeled one. Give other images as --validation."
        )
    if task.test and (pooled := np.isin(task.test.images.digests(), task.training.pool.digests()).sum()):
        warning = (
            f"{pooled:,} image(s) are in both --test and --unlabeled. Training sees them without their "
            "labels, so new images may score a little lower than the test set does."
        )
        _LOG.warning("%s", warning)
        task = dataclasses.replace(task, warnings=(*task.warnings, warning))
    return task


def _labeled_sets(task: Task) -> dict[str, LabeledSet]:
    sets = {"labeled": task.training.labeled, "validation": task.training.validation}
    return sets | ({"test": task.test} if task.test else {})


def _leaving_out(task: Task, part: str, reasons: Mapping[int, str], use: str) -> Task:
    """`reasons` are by the places of images in the part. They go into the task's list of skipped files."""
    if not reasons:
        return task
    members, places = _labeled_sets(task)[part], sorted(reasons)
    warning = (
        f"{len(places):,} {part} image(s) are left out of {use}, and skipped.csv lists them. "
        f"The first is {members.images.names[places[0]]}: {reasons[places[0]]}."
    )
    _LOG.warning("%s", warning)
    skipped = [(members.images.locations[place], reasons[place]) for place in places]
    task = dataclasses.replace(task, warnings=(*task.warnings, warning), skipped=[*task.skipped, *skipped])
    kept = members.subset(np.delete(np.arange(len(members)), places))
    if part == "test":
        return dataclasses.replace(task, test=kept or None)
    if part == "validation":
        return dataclasses.replace(task, training=dataclasses.replace(task.training, validation=kept))
    return dataclasses.replace(task, training=dataclasses.replace(task.training, labeled=kept))


def _thumbnails(images: ImageSet) -> np.ndarray:
    thumbnails = [
        np.asarray(Image.fromarray(image).resize((_SIDE, _SIDE), Image.Resampling.BILINEAR)).ravel()
        for image in images.previews()
    ]
    return np.array(thumbnails, np.float32)


def resized_copies(images: ImageSet, originals: ImageSet) -> dict[int, str]:
    """By the place of each copy, the name of its original. Identical images are not among them."""
    from sklearn.metrics import pairwise_distances  # Slow to load.
    from sklearn.neighbors import NearestNeighbors

    places = np.flatnonzero(~np.isin(images.digests(), originals.digests()))
    images = images.subset(places)
    originals = originals.subset(np.sort(np.unique(originals.digests(), return_index=True)[1]))
    if not images or len(originals) < 2:
        return {}
    wanted, known = _thumbnails(images), _thumbnails(originals)
    search = NearestNeighbors(n_neighbors=min(_NEIGHBOURS, len(known)), algorithm="brute").fit(known)
    distances, nearest = search.kneighbors(wanted)
    best, has_gap = distances[:, 0], (distances[:, 1:] > _GAP * distances[:, :-1]).any(1)
    colours = wanted.reshape(len(wanted), -1, 3)
    contrast = np.linalg.norm(colours - colours.mean(1, keepdims=True), axis=(1, 2))
    # Under a fixed camera all images are near each other, and a copy must be nearer still.
    usual = np.median(pairwise_distances(wanted, known[:: max(1, len(known) // _OTHERS_SAMPLED)]), 1)
    stands_out = (best < _MAYBE_SAME * contrast) & has_gap
    is_copy = stands_out | (best < _SURELY_SAME * np.minimum(contrast, usual))
    return {int(places[index]): originals.names[nearest[index, 0]] for index in np.flatnonzero(is_copy)}

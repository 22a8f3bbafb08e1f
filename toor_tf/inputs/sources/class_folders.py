"""A class-mismatched task, cut from a user's own fully labeled images."""

import dataclasses
import logging

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.inputs.files.decoding import typical_side
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.sources.corpus import Corpus, cut_task, known_class_count
from toor_tf.inputs.sources.duplicates import without_copies
from toor_tf.inputs.sources.options import FileOptions, SizeRule, SplitOptions
from toor_tf.inputs.sources.own_files import list_dataset
from toor_tf.inputs.sources.reading import TaskFiles
from toor_tf.inputs.task import Task

_LOG = logging.getLogger(__name__)
_TEST_SHARE = 0.2
_LABELS_PER_CLASS = 10


def listed_files(dataset: str, options: FileOptions, rules: DecodingRules, size_for: SizeRule) -> TaskFiles:
    """`dataset` is a folder of class folders, a root of such splits, or a labeled manifest."""
    listings = list_dataset(dataset, options)
    return TaskFiles(
        listings, size_for(typical_side(listings["train"].paths, rules)), rules, options.cache_dir
    )


def task_of(
    files: TaskFiles, options: SplitOptions, *, validate: bool, keep_pixels: bool
) -> tuple[Task, SplitOptions]:
    """The task, and the options with its split filled in."""
    loaded, skipped, warnings = files.read("--dataset", keep_pixels=keep_pixels)
    names = sorted(set(loaded["train"].labels or ()))
    if len(names) < 2:
        raise ToorError(
            f"--dataset={options.dataset} has readable images of {len(names)} class(es). "
            "Give it a folder, or a label, for each of at least two."
        )
    train, *tests = (Corpus.of(part.images, part.labels or [], names) for part in loaded.values())
    train, test = (train, tests[0]) if tests else train.split_off_test(_TEST_SHARE)
    options = _with_known_classes(options, train)
    task, options = cut_task(options, train, test, validate=validate)
    task = dataclasses.replace(task, warnings=tuple(warnings), skipped=skipped)
    return without_copies(task, needs_validation=validate), options


def _with_known_classes(options: SplitOptions, train: Corpus) -> SplitOptions:
    """By default a known class keeps at least half of its images for the pool."""
    counts = np.bincount(train.labels, minlength=len(train.class_names))
    if options.known_classes:
        labels = train.labels_among(options.known_classes)
        fitting = np.bincount(labels[labels >= 0], minlength=len(options.known_classes)).min()
    else:
        fitting = np.sort(counts)[::-1][max(1, (len(counts) - 1) // 2)]  # Half of the classes have as many.
    options = options.with_defaults(labels_per_class=int(np.clip(fitting // 2, 1, _LABELS_PER_CLASS)))
    least = min(2 * options.labels_per_class, np.sort(counts)[-2])
    order = np.random.default_rng([options.seed, 4]).permutation(len(counts))
    drawn = order[counts[order] >= least][: known_class_count(len(counts))]
    return options.with_defaults(known_classes=tuple(train.class_names[number] for number in sorted(drawn)))

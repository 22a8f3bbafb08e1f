"""A class-mismatched task, cut from a user's own fully labeled images."""

import dataclasses
import logging
from pathlib import Path

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.inputs.files.archives.unpacking import unpacked
from toor_tf.inputs.files.column_choice import ColumnChoice
from toor_tf.inputs.files.decoding import typical_side
from toor_tf.inputs.files.folders import subfolders
from toor_tf.inputs.files.listing import Listing, list_images
from toor_tf.inputs.files.split_column import sorted_into_parts
from toor_tf.inputs.files.split_folders import split_folders
from toor_tf.inputs.files.wrappers import unwrapped
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.sources.corpus import Corpus, cut_task, known_class_count
from toor_tf.inputs.sources.duplicates import duplicate_warnings
from toor_tf.inputs.sources.options import FileOptions, SizeRule, SplitOptions
from toor_tf.inputs.sources.own_files import output_folders, with_blanks
from toor_tf.inputs.sources.reading import TaskFiles
from toor_tf.inputs.task import Task
from toor_tf.storage.locating import typed_path

_LOG = logging.getLogger(__name__)
_TEST_SHARE = 0.2
_LABELS_PER_CLASS = 10


def listed_files(dataset: str, options: FileOptions, rules: DecodingRules, size_for: SizeRule) -> TaskFiles:
    """`dataset` is a folder of class folders, a root of such splits, or a labeled manifest."""
    listings = _listings(dataset, options)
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
    data = task.training
    sets = {"labeled": data.labeled, "validation": data.validation} | (
        {"test": task.test} if task.test else {}
    )
    doubts = duplicate_warnings(sets, data.pool, data.classes, naming="the {} set")
    for doubt in doubts:
        _LOG.warning("%s", doubt)
    return dataclasses.replace(task, warnings=(*doubts, *warnings), skipped=skipped), options


def _listings(dataset: str, options: FileOptions) -> dict[str, Listing]:
    root = unpacked(typed_path(dataset), options.cache_dir, options.encoding)
    without = output_folders(options)
    splits = _splits_below(root, without) if root.is_dir() else {}
    if splits and "labeled" not in splits:
        raise ToorError(
            f"--dataset={dataset} holds splits, but none to train on. "
            f"Give one of them, such as --dataset={next(iter(splits.values()))}."
        )
    folders = {"train": splits.get("labeled", root)}
    # Competitions ship their test split without classes.
    tests = [splits[part] for part in ("test", "validation") if part in splits and subfolders(splits[part])]
    if tests:
        folders["test"] = tests[0]
        _LOG.info("Training on %s and testing on %s.", *folders.values())
    listings: dict[str, Listing] = {}
    choice = ColumnChoice(options.columns)
    for split, path in folders.items():
        listing = list_images(
            path, labels="partial", encoding=options.encoding, columns=choice, without=without
        )
        listings[split] = unwrapped(listing, without, listings["train"].labels if listings else None)
    choice.check_all_were_met()
    parts = sorted_into_parts(listings["train"])
    listings["train"] = parts["labeled"]
    for part in ("validation", "test"):  # The later wins.
        if part in parts and any(parts[part].labels or ()):
            listings["test"] = dataclasses.replace(parts[part], source=f"{parts[part].source}\0test")
    for split, listing in listings.items():
        listings[split] = listing.where(labels := with_blanks(listing, options).labels or [])
        if blank := labels.count(""):
            _LOG.info("Left out %d image(s) of %s that have no label.", blank, folders.get(split, root))
    return listings


def _splits_below(root: Path, without: list[Path]) -> dict[str, Path]:
    """The splits in `root`, or in the lone folders that wrap them."""
    folder, seen = root, set()
    while not (splits := split_folders(folder)) and len(inside := subfolders(folder, without)) == 1:
        seen.add(folder.resolve())
        if (folder := folder / inside[0]).resolve() in seen:  # A link back up the tree.
            break
    if splits and folder != root:
        _LOG.info("%s holds only %s, so the splits are looked for there.", root, folder.relative_to(root))
    return splits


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

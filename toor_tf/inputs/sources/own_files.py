"""Which of a user's files are in which part of the task."""

import dataclasses
import logging
import os
import posixpath
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from toor_tf.errors import ToorError
from toor_tf.inputs.files.cache import cache_root
from toor_tf.inputs.files.captures import Capture
from toor_tf.inputs.files.folders import subfolders
from toor_tf.inputs.files.labels import class_key, labels_named
from toor_tf.inputs.files.listing import Listing, list_images, opened, rows_for, sorted_into_parts
from toor_tf.inputs.files.read_options import ColumnChoice, Labels
from toor_tf.inputs.files.split_folders import split_folders
from toor_tf.inputs.sources.options import FileOptions
from toor_tf.shell import quoted
from toor_tf.storage.locating import typed_path

_LOG = logging.getLogger(__name__)
PARTS: dict[str, Labels] = {
    "labeled": "partial",
    "validation": "required",
    "test": "required",
    "unlabeled": "optional",
}


class _Lister:
    """Lists the inputs of one command, which share their flags."""

    def __init__(self, options: FileOptions) -> None:
        self._options = options
        self.columns = ColumnChoice(options.columns)

    def __call__(
        self, source: str | Path, labels: Labels, without: Collection[Path], labeled: Listing | None
    ) -> Listing:
        options = self._options
        return list_images(
            source,
            labels=labels,
            encoding=options.encoding,
            columns=self.columns,
            known_classes=set(labeled.labels or ()) - {""} if labeled else None,
            blank_labels=options.blank_labels,
            class_labels=options.class_labels,
            without=without,
            cache_dir=options.cache_dir,
        )


def list_parts(options: FileOptions, parts: Collection[str]) -> dict[str, Listing]:
    """The files of each of `parts` that has any. Those of --labeled that have no label are in the pool."""
    given = {part: getattr(options, part) for part in PARTS if part in parts and getattr(options, part)}
    pools: Sequence[str] = given.get("unlabeled", ())
    others = [source for part, source in given.items() if part != "unlabeled"]
    # Answers that are saved among the images are not their manifest.
    taken = [*output_folders(options), *_places([*others, *(options.answers or ())], options)]
    pool_places = _places(pools, options)

    listed, listings = _Lister(options), dict[str, Listing]()
    for part in (part for part in given if part != "unlabeled"):
        listings[part] = listed(given[part], PARTS[part], [*taken, *pool_places], listings.get("labeled"))
    if "labeled" in listings:
        _refuse_answers(listings["labeled"], options)
    # The folders of a pool may lie in one another, but its archives and manifests are no images.
    taken += [place for place in pool_places if not place.is_dir()]
    batches = [listed(pool, PARTS["unlabeled"], taken, listings.get("labeled")) for pool in pools]
    listed.columns.check_all_were_met()

    listings = {part: each if part == "labeled" else _rows_of(each, part) for part, each in listings.items()}
    if batches:
        batches = [
            _without_labeled_files(_rows_of(batch, "unlabeled"), listings.values()) for batch in batches
        ]
        listings["unlabeled"] = _one_pool(pools, batches)
    if "labeled" in listings:
        listings = _by_split_column(listings, parts)
    for part, listing in list(listings.items()):
        if part == "unlabeled" or all(labels := listing.labels or ()):
            continue
        listings[part], blank = listing.where(labels), listing.where(not label for label in labels)
        joins = part == "labeled" and "unlabeled" in parts
        fate = "are in the pool" if joins else "are left out"
        _LOG.info("%d image(s) of --%s have no label, and %s.", len(blank), part, fate)
        if joins:
            listings["unlabeled"] = _joined(listings.get("unlabeled"), blank, listings[part])
        if part not in given and not listings[part]:
            del listings[part]
    if "unlabeled" in given and not listings["unlabeled"]:
        raise ToorError("Every file in --unlabeled has a label. Leave the flag out.")
    return listings


def list_dataset(dataset: str, options: FileOptions) -> dict[str, Listing]:
    """The labeled files of --dataset, as "train" and, if it marks any as held out, as "test"."""
    root, without = opened(dataset, options.cache_dir, options.encoding), output_folders(options)
    splits = _splits_below(root, without) if root.is_dir() else {}
    if splits and "labeled" not in splits:
        raise ToorError(
            f"--dataset={dataset} holds splits, but none to train on. "
            f"Give one of them, such as --dataset={next(iter(splits.values()))}."
        )
    listed = _Lister(options)
    listings = {"train": listed(splits.get("labeled", root), "partial", without, None)}
    # Competitions ship their test split without classes.
    if tests := [
        splits[part] for part in ("test", "validation") if part in splits and subfolders(splits[part])
    ]:
        _LOG.info("Training on %s and testing on %s.", splits["labeled"], tests[0])
        listings["test"] = listed(tests[0], "partial", without, listings["train"])
    listed.columns.check_all_were_met()
    parts = sorted_into_parts(listings["train"])
    listings["train"] = parts["labeled"]
    for part in ("validation", "test"):  # The later wins.
        if part in parts and any(parts[part].labels or ()):
            listings["test"] = _as_source(parts[part], "test")
    if blank := sum((listing.labels or []).count("") for listing in listings.values()):
        _LOG.info("Left out %d image(s) of %s that have no label.", blank, dataset)
    return {split: listing.where(listing.labels or ()) for split, listing in listings.items()}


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


def output_folders(options: FileOptions) -> list[Path]:
    """What we write ourselves is no input, wherever it lies."""
    folders = [typed_path(folder) for folder in (options.run_dir, options.export_dir) if folder]
    return [folder.resolve() for folder in (*folders, cache_root(options.cache_dir))]


def _places(sources: Sequence[str], options: FileOptions) -> list[Path]:
    """An archive is both its file and the folder that it is unpacked to."""
    return [
        place.resolve()
        for source in sources
        for place in (typed_path(source), opened(source, options.cache_dir, options.encoding))
    ]


def _refuse_answers(labeled: Listing, options: FileOptions) -> None:
    """In answers, unknown means none of the classes. A class folder of that name is a class."""
    words = {label for label in set(labeled.labels or ()) if class_key(label) in ("unknown", "(unknown)")}
    words -= labels_named(options.class_labels or (), words)
    if words and not Path(labeled.source).is_dir():
        word = min(words)
        raise ToorError(
            f"--labeled={options.labeled} has the label {word!r}. If that means none of your classes, as in "
            f"an answers file, give the file as {quoted(f'--answers={labeled.source}')} instead, with its "
            f"images as --unlabeled. If it means no label, give {quoted(f'--blank_labels={word}')}. If it is "
            f"a class like the others, give {quoted(f'--class_labels={word}')}."
        )


def _one_pool(sources: Sequence[str], batches: list[Listing]) -> Listing:
    """Several sources as one, with each file once.

    Names then start from the folder that holds all the sources. An archive counts as a folder where it lies.
    """
    if len(batches) == 1:
        return batches[0]
    folders = []
    for source, batch in zip(sources, batches, strict=True):
        place = typed_path(source).resolve()
        folders.append(place if Path(batch.source).is_dir() else place.parent)
    shared = os.path.commonpath(folders) if len({folder.anchor for folder in folders}) == 1 else ""
    names = [
        posixpath.normpath(
            posixpath.join((folder.relative_to(shared) if shared else folder).as_posix(), name)
        )
        for folder, batch in zip(folders, batches, strict=True)
        for name in batch.names
    ]

    def column(name: str, blank: object = "") -> list[Any] | None:
        if not any(getattr(batch, name) for batch in batches):
            return None
        return [cell for batch in batches for cell in getattr(batch, name) or [blank] * len(batch)]

    paths = [path for batch in batches for path in batch.paths]
    skipped = tuple(dict.fromkeys(file for batch in batches for file in batch.skipped))
    pool = Listing(
        paths,
        names,
        column("labels"),
        shared or batches[0].source,
        column("groups"),
        None,
        skipped,
        column("captures", Capture()),
    )
    # Of the rows about one file, the first stays, or the first that gives its true class.
    places = sorted(range(len(paths)), key=lambda place: not (pool.labels and pool.labels[place]))
    kept = {paths[place]: place for place in reversed(places)}
    return pool.where(kept[path] == place for place, path in enumerate(paths))


def _rows_of(listing: Listing, part: str) -> Listing:
    return _as_source(rows_for(listing, part), part) if listing.parts else listing


def _as_source(listing: Listing, part: str) -> Listing:
    """The cache keeps one entry for each source, so each part of a manifest needs a source of its own."""
    return dataclasses.replace(listing, source=f"{listing.source}\0{part}")


def _by_split_column(given: dict[str, Listing], parts: Collection[str]) -> dict[str, Listing]:
    """The split column of --labeled adds to the pool, and fills the parts that are not given otherwise."""
    listings = dict(given)
    for part, rows in sorted_into_parts(given["labeled"]).items():
        if part == "labeled" or (part in parts and part not in given):
            listings[part] = rows if part == "labeled" else _as_source(rows, part)
        elif part == "unlabeled" and part in parts:
            listings[part] = _joined(listings[part], rows, listings["labeled"])
        elif part not in given or given[part].source != _as_source(rows, part).source:
            _LOG.info("--%s is given, so the %d such row(s) of --labeled are left out.", part, len(rows))
    return listings


def _without_labeled_files(pool: Listing, others: Collection[Listing]) -> Listing:
    """A folder that is named both as the pool and as labeled images is meant to be both."""
    if "\0" in pool.source or not Path(pool.source).is_dir():
        return pool
    labeled = {
        spelling
        for listing in others
        if listing.source != pool.source
        for path, label in zip(listing.paths, listing.labels or (), strict=True)
        if label
        for spelling in (path, os.path.realpath(path))
    }
    rest = pool.where(path not in labeled for path in pool.paths)
    if len(rest) < len(pool):
        _LOG.info("%d file(s) in --unlabeled have a label, and are not in the pool.", len(pool) - len(rest))
    return rest


def _joined(pool: Listing | None, blank: Listing, labeled: Listing) -> Listing:
    """The pool with the `blank` files that it lacks, named from the pool's folder like its own."""
    if pool is None:
        pool, names = Listing([], [], None, f"{blank.source}\0blank"), blank.names
    else:
        source = Path(pool.source.partition("\0")[0])
        base = source if source.is_dir() else source.parent
        names = [os.path.relpath(path, base).replace(os.sep, "/") for path in blank.paths]
    seen = {*pool.paths, *labeled.paths}
    new = {path: name for path, name in zip(blank.paths, names, strict=True) if path not in seen}
    labels = None if pool.labels is None else pool.labels + [""] * len(new)
    named = dict(zip(blank.paths, blank.groups or (), strict=False))
    groups = (pool.groups or [""] * len(pool)) + [named.get(path, "") for path in new]
    stated = dict(zip(blank.paths, blank.captures or (), strict=False))
    captures = (pool.captures or [Capture()] * len(pool)) + [stated.get(path, Capture()) for path in new]
    return Listing(
        [*pool.paths, *new],
        [*pool.names, *new.values()],
        labels,
        pool.source,
        groups if any(groups) else None,
        skipped=pool.skipped,
        captures=captures if pool.captures or stated else None,
    )

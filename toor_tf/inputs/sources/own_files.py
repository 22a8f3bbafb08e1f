"""Which of a user's files are in which part of the task."""

import contextlib
import dataclasses
import functools
import logging
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

from toor_tf.errors import ToorError
from toor_tf.inputs.files.archives.unpacking import unpacked
from toor_tf.inputs.files.cache import cache_root
from toor_tf.inputs.files.column_choice import ColumnChoice
from toor_tf.inputs.files.labels import clean_label
from toor_tf.inputs.files.listing import Listing, list_images
from toor_tf.inputs.files.request import Labels
from toor_tf.inputs.files.split_column import rows_for, sorted_into_parts
from toor_tf.inputs.files.wrappers import unwrapped
from toor_tf.inputs.sources.options import FileOptions
from toor_tf.inputs.spreadsheet_labels import restored
from toor_tf.storage.locating import typed_path

_LOG = logging.getLogger(__name__)
PARTS: dict[str, Labels] = {
    "labeled": "partial",
    "validation": "required",
    "test": "required",
    "unlabeled": "optional",
}


def list_parts(options: FileOptions, *rest: Any) -> dict[str, Listing]:
    """The files of each of `parts` that has any. Those of --labeled that have no label are in the pool."""
    parts: Collection[str] = rest[-1]
    given = {
        part: paths if part == "unlabeled" else (paths,)
        for part in parts
        if (paths := getattr(options, part))
    }
    choice = ColumnChoice(options.columns)
    listed = functools.partial(
        list_images, encoding=options.encoding, columns=choice, cache_dir=options.cache_dir
    )
    places = (
        unpacked(typed_path(path), options.cache_dir, options.encoding)
        for paths in given.values()
        for path in paths
    )
    taken = [place.resolve() for place in places] + output_folders(options)
    # Answers that are saved among the images are not their manifest.
    taken += [typed_path(path).resolve() for path in options.answers or ()]
    listings = {
        part: _one_pool([listed(path, labels=PARTS[part], without=taken) for path in paths])
        for part, paths in given.items()
    }
    choice.check_all_were_met()
    if "labeled" in listings:
        listings["labeled"] = unwrapped(listings["labeled"], taken)
        known = set(listings["labeled"].labels or ())
        for part in ("validation", "test"):
            if part in listings:
                listings[part] = unwrapped(listings[part], taken, known)
    listings = {part: with_blanks(listing, options) for part, listing in listings.items()}
    listings = _by_split_columns(listings, parts)
    if "labeled" in listings:
        classes = set(listings["labeled"].labels or ())
        listings |= {
            part: _with_restored_labels(listings[part], classes, part) for part in given.keys() - {"labeled"}
        }
    if "unlabeled" in listings and Path(listings["unlabeled"].source).is_dir():
        listings["unlabeled"] = _without_labeled_files(listings)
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


def _one_pool(listings: list[Listing]) -> Listing:
    """Several sources as one, with each file once. Names then start from the folder that holds them all."""
    if len(listings) == 1:
        return listings[0]
    sources = [Path(each.source) for each in listings]
    folders = [source if source.is_dir() else source.parent for source in sources]
    shared = os.path.commonpath(folders) if len({folder.anchor for folder in folders}) == 1 else ""
    paths = [path for each in listings for path in each.paths]
    prefix = shared and shared.rstrip(os.sep) + os.sep

    def column(name: str) -> list[str] | None:
        if not any(getattr(each, name) for each in listings):
            return None
        return [cell for each in listings for cell in getattr(each, name) or [""] * len(each)]

    pool = Listing(
        paths,
        [path.removeprefix(prefix).replace(os.sep, "/") for path in paths],
        column("labels"),
        shared or listings[0].source,
        column("groups"),
        column("parts"),
        tuple(file for each in listings for file in each.skipped),
        listings[0].request,
    )
    first = {path: place for place, path in reversed(list(enumerate(paths)))}
    return pool.where(first[path] == place for place, path in enumerate(paths))


def _by_split_columns(given: dict[str, Listing], parts: Collection[str]) -> dict[str, Listing]:
    """The split column of --labeled adds to the pool, and fills the parts that are not given otherwise."""
    listings = {
        part: listing if part == "labeled" else rows_for(listing, part) for part, listing in given.items()
    }
    for part, rows in (sorted_into_parts(given["labeled"]) if "labeled" in given else {}).items():
        if part == "labeled" or (part in parts and part not in given):
            # The cache keeps one entry for each source, so each part needs a source of its own.
            listings[part] = rows if part == "labeled" else _as_source(rows, part)
        elif part == "unlabeled" and part in parts:
            listings[part] = _joined(listings[part], rows, listings["labeled"])
        elif part not in given or given[part].source != rows.source:
            _LOG.info("--%s is given, so the %d such row(s) of --labeled are left out.", part, len(rows))
    for part in given.keys() - {"labeled"}:
        if given[part].parts:
            listings[part] = _as_source(listings[part], part)
    return listings


def _with_restored_labels(listing: Listing, classes: Collection[str], part: str) -> Listing:
    """Only a manifest has been through a spreadsheet. A pool may hold any label, so none is refused."""
    if not listing.labels or Path(listing.source.partition("\0")[0]).is_dir():
        return listing
    changed = {}
    for label in sorted(set(listing.labels) - {""}):
        with contextlib.suppress(*[ToorError] if part == "unlabeled" else []):
            if (name := restored(label, classes)) != label:
                changed[label] = name
                _LOG.info("--%s: the label %r is taken for the class %r.", part, label, name)
    return dataclasses.replace(listing, labels=[changed.get(label, label) for label in listing.labels])


def _as_source(listing: Listing, part: str) -> Listing:
    return dataclasses.replace(listing, source=f"{listing.source}\0{part}")


def output_folders(options: FileOptions) -> list[Path]:
    """What we write ourselves is no input, wherever it lies."""
    folders = [typed_path(folder) for folder in (options.run_dir, options.export_dir) if folder]
    return [folder.resolve() for folder in (*folders, cache_root(options.cache_dir))]


def with_blanks(listing: Listing, options: FileOptions) -> Listing:
    """With the labels that --blank_labels names made blank."""
    if not (options.blank_labels and listing.labels):
        return listing
    blanks = set(map(clean_label, options.blank_labels))
    return dataclasses.replace(listing, labels=["" if label in blanks else label for label in listing.labels])


def _without_labeled_files(listings: dict[str, Listing]) -> Listing:
    """A folder that is named both as the pool and as labeled images is meant to be both."""
    pool = listings["unlabeled"]
    labeled = {
        spelling
        for listing in listings.values()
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
    return Listing(
        [*pool.paths, *new],
        [*pool.names, *new.values()],
        labels,
        pool.source,
        groups if any(groups) else None,
        skipped=pool.skipped,
    )

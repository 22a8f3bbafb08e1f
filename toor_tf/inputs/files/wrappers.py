"""Looks inside the folders that unzipping leaves around class folders."""

import dataclasses
import logging
from collections.abc import Collection
from pathlib import Path

from toor_tf.inputs.files.formats.signatures import starts_like_image
from toor_tf.inputs.files.labels import clean_label
from toor_tf.inputs.files.listing import Listing, list_as_requested

_LOG = logging.getLogger(__name__)
_IF_ONE_CLASS = " If it is one class, move its images out of those folders, or list them in a manifest."


def unwrapped(listing: Listing, without: Collection[Path], known: Collection[str] | None = None) -> Listing:
    """The classes inside a folder's only class, or else `listing` as it is.

    Given the `known` classes, one of those is never a wrapper, and a wrapper must hold one.
    """
    labels = set(listing.labels or ())
    root = Path(listing.source)
    if len(labels) != 1 or labels.intersection(known or ()) or not (root.is_dir() and listing.request):
        return listing
    files = zip(listing.paths, listing.names, strict=True)
    folders = {tuple(name.split("/")[:-1]) for path, name in files if starts_like_image(path)}
    for depth, level in enumerate(zip(*folders, strict=False), 1):
        if len(set(level)) > 1:
            break
        inside = {clean_label(folder[depth]) for folder in folders if len(folder) > depth}
        if len(inside) > 1 if known is None else inside.intersection(known):
            wrapper = "/".join(min(folders)[:depth])
            _LOG.info(
                "%s holds only %s, so the folders inside that are the classes.%s",
                *(root, wrapper, _IF_ONE_CLASS if known is None else ""),
            )
            inner = list_as_requested(root / wrapper, str(root / wrapper), listing.request.afresh(), without)
            if not Path(inner.source).is_dir():  # A table inside gave the labels.
                return inner
            names = [f"{wrapper}/{name}" for name in inner.names]
            return dataclasses.replace(inner, names=names, source=listing.source)
    return listing

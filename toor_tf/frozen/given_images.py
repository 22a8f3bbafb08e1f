"""Embeds images that belong to no task as training would: all of them, or one shard."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from toor_tf.config.hardware import configure_runtime
from toor_tf.config.image_size import default_image_size
from toor_tf.config.local_paths import refuse_urls
from toor_tf.config.recipes import transfer
from toor_tf.config.resolution import check_int8, with_given_sizes
from toor_tf.config.settings import Settings
from toor_tf.config.shard import Shard
from toor_tf.errors import ToorError
from toor_tf.frozen.embedded_task import embed_sets
from toor_tf.frozen.embedding.embed import Embeddings
from toor_tf.frozen.embedding.int8 import places_to_check
from toor_tf.frozen.preparation import (
    check_backbone_is_at_hand,
    embed_new_files,
    file_image_size,
    with_precision,
)
from toor_tf.frozen.zoom import judged_zoom
from toor_tf.inputs.files.decoding import typical_side
from toor_tf.inputs.files.listing import Listing
from toor_tf.inputs.files.reader import FileReader
from toor_tf.inputs.images.arrays import resized_set, typical_array_side
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.sources.given import Source, unlabeled_source
from toor_tf.inputs.sources.reading import TaskFiles

# The settings that say how images are read and embedded, beside the backbone and the image size.
FURTHER_SETTINGS = (
    *("backbone_weights", "input_size", "zoom", "precision", "threads"),
    *("encoding", "columns", "white_level", "bands", "background"),
)


def list_given(images: Any, settings: Settings) -> tuple[Source, Settings]:
    """Lists `images`, in any form that `toor_tf.embed` takes, and fills in what `settings` leave out.

    The sizes, the scale and the precision follow from all the images, so that every shard gets the same.
    """
    refuse_urls(cache_dir=settings.cache_dir)
    settings = with_given_sizes(settings.with_defaults(recipe="transfer", precision="auto"))
    check_backbone_is_at_hand(settings)
    configure_runtime(settings.threads)
    rules = settings.pick(DecodingRules)
    source = unlabeled_source(
        images, rules, encoding=settings.encoding, columns=settings.columns, cache_dir=settings.cache_dir
    )
    side = typical_side(source.paths, rules) if isinstance(source, Listing) else typical_array_side(source)
    if isinstance(source, Listing):
        paths, cache_dir = source.paths, settings.cache_dir
        zoom = judged_zoom(
            settings, side, lambda most, size: FileReader.sample(paths, size, rules, cache_dir, most)
        )
        settings = with_given_sizes(settings.with_defaults(zoom=zoom))
    size = default_image_size(settings, side, file_image_size)
    settings = settings.with_defaults(image_size=size, **transfer.encoder_defaults(settings, size))
    check_int8(settings)
    if isinstance(source, Listing):
        files = TaskFiles({"images": source}, size, rules, settings.cache_dir)
        settings = settings.with_defaults(
            white_level=files.rules.white_level, background=files.rules.background or "white"
        )
        sample = files.sample()
    else:
        sample = _array_set(source, places_to_check(len(source)).tolist(), size)
    return source, with_precision(settings, {"sample": sample})


def _array_set(images: Sequence[np.ndarray], places: Sequence[int], size: int) -> ImageSet:
    return resized_set([images[place] for place in places], size, [str(place) for place in places])


def embed_given(source: Source, settings: Settings, shard: Shard | None) -> tuple[ImageSet, Embeddings]:
    """The images of `list_given`, or of one shard of them, and their features.

    Raises:
        ToorError: If a file that was listed by name can't be read, or nothing in a whole folder can.
    """
    if isinstance(source, Listing):
        images = _read(source.where(shard.marks(len(source))) if shard else source, settings, shard)
    else:
        images = _array_set(source, (shard or Shard(0, 1)).places(len(source)), settings.image_size)
    return images, embed_sets(settings, {"given": images})["given"]


def _read(listing: Listing, settings: Settings, shard: Shard | None) -> ImageSet:
    files = TaskFiles(
        {"images": listing}, settings.image_size, settings.pick(DecodingRules), settings.cache_dir
    )
    embed_new_files(files, settings)
    parts, skipped, _ = files.read("images")
    images = parts["images"].images
    # A folder may hold files that are no images. All that is listed by name must be one.
    is_folder = bool(listing.source) and Path(listing.source).is_dir()
    if skipped and not (is_folder and (images or shard)):
        path, reason = skipped[0]
        raise ToorError(
            f"{len(skipped):,} of the {len(listing):,} images can't be read, such as {path}: "
            f"{reason}. Each must get a row, so mend them or leave them out."
        )
    return images

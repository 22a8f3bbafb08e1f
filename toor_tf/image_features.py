"""`toor_tf.embed`: the features of any images, through the caches that training uses."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import numpy as np

from toor_tf.config.image_size import default_image_size
from toor_tf.config.local_paths import refuse_urls
from toor_tf.config.recipes import transfer
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError, suggestion
from toor_tf.inputs.files.decoding import typical_side
from toor_tf.inputs.files.listing import Listing
from toor_tf.inputs.images.decoding_rules import NEWEST_DECODING, DecodingRules
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.images.resize import resize_in_numpy
from toor_tf.inputs.sources.reading import read_listings
from toor_tf.progress import narrated
from toor_tf.serving.sources import unlabeled_source
from toor_tf.training.embedded_task import embed_sets
from toor_tf.training.hardware import configure_runtime
from toor_tf.training.preparation import file_image_size, offline_defaults

_FURTHER_SETTINGS = (
    *("backbone_weights", "input_size", "precision", "threads"),
    *("encoding", "columns", "white_level", "bands", "background"),
)


def _from_files(listing: Listing, settings: Settings, *, may_skip: bool) -> ImageSet:
    rules = settings.pick(DecodingRules)
    size = default_image_size(settings, typical_side(listing.paths, rules), file_image_size)
    # The pixel cache keeps an entry for each source, and a list of paths has no name of its own.
    listing = dataclasses.replace(listing, source=listing.source or "\0".join(listing.paths))
    files = read_listings({"images": listing}, rules, size, settings.cache_dir, "images")
    if files.skipped and not (may_skip and files.parts["images"].images):
        path, reason = files.skipped[0]
        raise ToorError(
            f"{len(files.skipped):,} of the {len(listing):,} images can't be read, such as {path}: {reason}. "
            "Each must get a row, so mend them or leave them out."
        )
    return files.parts["images"].images


def _from_arrays(arrays: list[np.ndarray], settings: Settings) -> ImageSet:
    rules = settings.pick(DecodingRules)
    side = int(np.median([rules.telling_side(*image.shape[:2]) for image in arrays]))
    size = default_image_size(settings, side, file_image_size)
    pixels = np.stack([resize_in_numpy(image, size) for image in arrays])
    return ImageSet.from_pixels(pixels, [str(index) for index in range(len(pixels))])


@narrated()
def embed(
    images: Any,
    *,
    backbone: str | os.PathLike[str] | None = None,
    image_size: int | None = None,
    cache_dir: str | os.PathLike[str] | None = None,
    return_paths: bool = False,
    **settings: Any,
) -> Any:
    """The features of images by a pretrained backbone, for `OpenSetClassifier` or any other use.

    They are the ones that training uses, and share its cache. TensorFlow is loaded only if an image is not
    in the cache. Rows can be compared only if they come from the same backbone and `image_size`.

    Args:
        images: The path of an image, a folder, an archive or a manifest. Or a list of paths. Or one image,
            a batch or a list of them, as PIL images or as arrays of whole numbers from 0 to 255.
        backbone: As for training. The default is DINOv2-S, or EfficientNet-Lite0 if that can't be
            downloaded.
        image_size: The side that images are resized to. As in training it follows the images' typical size,
            and is 224 for photos. Give it if small images of mixed sizes are embedded in several calls.
        cache_dir: For pixels and features. The default is `~/.cache/toor_tf`.
        return_paths: Whether to return each row's path too.
        **settings: Further flags of `train` that say how images are read and embedded: `backbone_weights`,
            `input_size`, `precision`, `threads`, `encoding`, `columns`, `white_level`, `bands` and
            `background`.

    Returns:
        A float32 array with a row for each image, in the order given. A folder's images come in the sorted
        order of their paths, without the files that can't be read. With `return_paths`, a pair of that
        array and a list of absolute paths, or of indices as text for images that are not files.

    Raises:
        ToorError: If a setting is invalid, or a listed image can't be read.

    Example:

    ```python
    features, paths = toor_tf.embed("photos/unlabeled", return_paths=True)
    print(features.shape, paths[0])
    ```
    """
    if strangers := sorted(set(settings) - set(_FURTHER_SETTINGS)):
        raise ToorError(
            f"embed has no argument {strangers[0]!r}.{suggestion(strangers[0], _FURTHER_SETTINGS)}"
        )
    refuse_urls(cache_dir=cache_dir)
    chosen = Settings.from_mapping(
        {"backbone": backbone, "image_size": image_size, "cache_dir": cache_dir} | settings
    )
    # A size that the user asks for is not enlarged again.
    chosen = chosen.with_defaults(
        recipe="transfer", precision="auto", decoding_version=NEWEST_DECODING, input_size=chosen.image_size
    )
    chosen = chosen.with_defaults(**offline_defaults(chosen, None))
    configure_runtime(chosen.threads)
    source = unlabeled_source(
        images,
        chosen.pick(DecodingRules),
        encoding=chosen.encoding,
        columns=chosen.columns,
        cache_dir=chosen.cache_dir,
    )
    if isinstance(source, Listing):
        is_folder = isinstance(images, str | os.PathLike) and Path(source.source).is_dir()
        image_set = _from_files(source, chosen, may_skip=is_folder)
    else:
        image_set = _from_arrays(source, chosen)
    chosen = chosen.with_defaults(
        image_size=image_set.size, **transfer.encoder_defaults(chosen, image_set.size)
    )
    features = np.asarray(embed_sets(chosen, {"given": image_set})["given"], np.float32)
    return (features, list(image_set.locations)) if return_paths else features

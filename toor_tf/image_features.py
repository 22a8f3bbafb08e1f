"""`toor_tf.embed`: the features of any images, through the caches that training uses."""

import os
from typing import Any

import numpy as np

from toor_tf.config.settings import Settings
from toor_tf.config.shard import Shard
from toor_tf.errors import ToorError, suggestion
from toor_tf.frozen.given_images import FURTHER_SETTINGS, embed_given, list_given
from toor_tf.networks.pretrained.layouts import LEADING_COLUMNS
from toor_tf.progress import narrated


@narrated()
def embed(
    images: Any,
    *,
    backbone: str | os.PathLike[str] | None = None,
    image_size: int | None = None,
    cache_dir: str | os.PathLike[str] | None = None,
    return_paths: bool = False,
    shard: tuple[int, int] | str | None = None,
    **settings: Any,
) -> Any:
    """The features of images by a pretrained backbone, for `OpenSetClassifier` or any other use.

    They are the ones that training uses, and share its cache. TensorFlow is loaded only if an image is not
    in the cache. Rows can be compared only if they come from the same backbone and `image_size`,
    and are most alike in one `precision`.

    Args:
        images: The path of an image, a folder, an archive or a manifest. Or a list of paths. Or one image,
            a batch or a list of them, as PIL images or as arrays of whole numbers from 0 to 255.
        backbone: As for training. The default is DINOv2-S, which is downloaded once.
        image_size: The side that images are resized to. As in training it follows the images' typical size,
            and is 224 for photos. Give it if small images of mixed sizes are embedded in several calls.
        cache_dir: For the features. The default is `~/.cache/toor_tf`.
        return_paths: Whether to return each row's path too.
        shard: Embeds only one part of `images`: `(0, 16)` or `"0/16"` is the first of 16. The parts'
            results, joined in order, are the result for the whole.
        **settings: Further flags of `train` that say how images are read and embedded: `backbone_weights`,
            `input_size`, `precision`, `threads`, `encoding`, `columns`, `white_level`, `bands` and
            `background`. `zoom` is 1 unless you give it: take 2 for small subjects in whole scenes.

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
    if strangers := sorted(set(settings) - set(FURTHER_SETTINGS)):
        raise ToorError(
            f"embed has no argument {strangers[0]!r}.{suggestion(strangers[0], FURTHER_SETTINGS)}"
        )
    part = None if shard is None else Shard.parse(shard)
    typed = {"backbone": backbone, "image_size": image_size, "cache_dir": cache_dir} | settings
    # Judged anew in each call, the zoom could give two calls' rows other meanings.
    source, chosen = list_given(images, Settings.from_mapping(typed).with_defaults(zoom=1))
    image_set, embeddings = embed_given(source, chosen, part)
    features = np.asarray(embeddings, np.float32)[:, LEADING_COLUMNS * (chosen.zoom > 1) :]
    return (features, list(image_set.locations)) if return_paths else features

"""For `serving`, until it reads with `FileReader`."""

from collections.abc import Callable, Sequence

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.inputs.files.decoding import Decoded
from toor_tf.inputs.files.streaming import Skipped, decode_all
from toor_tf.inputs.images.image_set import pixel_digest
from toor_tf.shell import command_line

Decode = Callable[[str], Decoded | Skipped]
_FEW = 4


def decode_again(
    paths: Sequence[str], digests: Sequence[int], decode: Decode, cache_dir: str | None
) -> list[np.ndarray]:
    """The pixels of files whose digests are known.

    Raises:
        ToorError: If a file no longer gives the same pixels.
    """
    images = []
    results = map(decode, paths) if len(paths) <= _FEW else decode_all(decode, paths)
    for path, digest, result in zip(paths, digests, results, strict=True):
        if isinstance(result, Skipped) or pixel_digest(result.pixels) != digest:
            fate = (
                f"can't be read any more: {result.reason}" if isinstance(result, Skipped) else "has changed"
            )
            clearing = command_line("cache", "--clear", only="files", cache_dir=cache_dir)
            raise ToorError(
                f"Since it was first read, {path} {fate}. Run the same command again; what was done is kept. "
                f"If this comes again, run: {clearing}"
            )
        images.append(result.pixels)
    return images

"""For `serving`, until it reads with `FileReader`."""

from collections.abc import Sequence

import numpy as np

from toor_tf.inputs.files.cache import fingerprint
from toor_tf.inputs.files.formats.unreadable import UnreadableImage, file_status
from toor_tf.inputs.files.reader import report_skipped
from toor_tf.inputs.files.streaming import Skipped
from toor_tf.progress import Progress
from toor_tf.storage.locating import split_box

__all__ = ["file_fingerprints", "report_skipped"]
NO_FINGERPRINT = 0


def file_fingerprints(paths: Sequence[str], description: str) -> tuple[np.ndarray, dict[int, Skipped]]:
    """Each file's fingerprint, and by their places the files that have none."""
    fingerprints = np.full(len(paths), NO_FINGERPRINT, np.uint64)
    skipped = {}
    with Progress(len(paths), f"{description} (checking files)", "files") as progress:
        for index, path in enumerate(paths):
            try:
                fingerprints[index] = fingerprint(path, file_status(split_box(path)[0]))
            except UnreadableImage as error:
                skipped[index] = Skipped(path, error.reason)
            progress.advance(1)
    return fingerprints, skipped

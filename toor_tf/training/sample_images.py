"""Sheets of pool images for TensorBoard."""

import numpy as np
from PIL import Image

from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.storage.pool_table import VERDICTS, PoolTable

_SHEET = (4, 8)  # Rows and columns of sample images.
_LARGEST_SIDE = 64  # Of a sample. PNG encoding is slow.


def sample_images(table: PoolTable, pool: ImageSet) -> dict[str, np.ndarray]:
    """For each verdict, a sheet of pool images that are spread evenly over those that got it."""
    (rows, columns), side = _SHEET, min(pool.size, _LARGEST_SIDE)
    sheets = {}
    for code, verdict in enumerate(VERDICTS):
        members = np.flatnonzero(table.verdict == code)
        chosen = members[np.linspace(0, len(members) - 1, min(len(members), rows * columns)).astype(int)]
        sheet = Image.new("RGB", (columns * side, rows * side), "white")
        for place, pixels in enumerate(pool.subset(chosen).previews()):
            row, column = divmod(place, columns)
            sheet.paste(Image.fromarray(pixels).resize((side, side)), (column * side, row * side))
        sheets[verdict] = np.asarray(sheet)
    return sheets

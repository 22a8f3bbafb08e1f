"""Lets the report show the subjects of whole scenes."""

import dataclasses
from collections.abc import Iterator, Mapping

import numpy as np
from PIL import Image

from toor_tf.errors import ToorError
from toor_tf.inputs.files.streaming import decode_all
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.task import TrainingData
from toor_tf.project.pictures import SIDES, shown_pixels


class _CloseUps:
    """A store of the same images, whose previews show their subjects."""

    def __init__(self, images: ImageSet, boxes: np.ndarray, rules: DecodingRules) -> None:
        self._images, self._boxes, self._rules = images, boxes, rules
        self.shape: tuple[int, ...] = (len(images), images.size, images.size, 3)

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        return self._images.pixels(rows)

    def _close_up(self, row: int) -> np.ndarray:
        try:
            pixels = shown_pixels(self._images, row, "tile", self._rules, self._boxes[row].tolist())
        except ToorError:  # The file has gone, and left no preview.
            pixels = np.full((1, 1, 3), 128, np.uint8)
        return np.asarray(Image.fromarray(pixels).resize((SIDES["tile"], SIDES["tile"])))

    def previews(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        return decode_all(self._close_up, rows.tolist())


def with_close_ups(data: TrainingData, boxes: Mapping[str, np.ndarray], rules: DecodingRules) -> TrainingData:
    """`boxes` has those of the "pool" and of the "labeled" images."""

    def shown(images: ImageSet, part: str) -> ImageSet:
        store = _CloseUps(images, boxes[part], rules)
        return dataclasses.replace(images, store=store, rows=np.arange(len(images)))

    labeled = dataclasses.replace(data.labeled, images=shown(data.labeled.images, "labeled"))
    return dataclasses.replace(data, labeled=labeled, pool=shown(data.pool, "pool"))

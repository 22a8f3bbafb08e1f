"""Finds the image that a row of an answers file means."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from toor_tf.images.image_set import ImageSet


class Place(NamedTuple):
    part: str
    number: int


class ImageFinder:
    def __init__(self, parts: Mapping[str, ImageSet]) -> None:
        self._places: dict[str, list[Place]] = defaultdict(list)
        for part, images in parts.items():
            for number, name in enumerate(images.names):
                self._places[name].append(Place(part, number))

    def find(self, written: str) -> list[Place]:
        return self._places.get(written, [])

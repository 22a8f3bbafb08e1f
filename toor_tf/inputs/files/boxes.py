"""A box in an image is an image of its own, named by the file's path and a fragment: a.jpg#xywh=1,2,3,4."""

import dataclasses
import math
from collections.abc import Callable

from toor_tf.inputs.files.formats.picture import Picture, Samples
from toor_tf.inputs.files.formats.unreadable import UnreadableImage


def box_fragment(left: float, top: float, width: float, height: float, whole: float | None = None) -> str:
    """The numbers are pixels, unless `whole` is the number that stands for a full side of the image."""
    if not all(map(math.isfinite, (left, top, width, height))):
        raise ValueError("a box has no finite size")
    scale, digits = (100 / whole, 4) if whole else (1, 0)
    edges = (left, top, left + width, top + height)
    left, top, right, bottom = (round(max(0.0, edge * scale), digits) for edge in edges)
    numbers = (round(max(0.0, number), digits) for number in (left, top, right - left, bottom - top))
    return f"#xywh={'percent:' if whole else ''}{','.join(f'{number:.12g}' for number in numbers)}"


def box_pixels(box: str) -> list[float]:
    """The left, top, width and height of a fragment. Empty for none, and for one in percent."""
    unit, _, numbers = box.removeprefix("#xywh=").rpartition(":")
    return list(map(float, numbers.split(","))) if box and unit != "percent" else []


def box_fractions(box: str, size: Callable[[], tuple[int, int]]) -> list[float]:
    """A fragment's xmin, ymin, xmax and ymax within the image. `size` is asked only for a box in pixels."""
    left, top, across, down = map(float, box.removeprefix("#xywh=").rpartition(":")[2].split(","))
    sides = size() if box_pixels(box) else (100, 100)
    edges = (left, top, left + across, top + down)
    return [min(edge / side, 1) for edge, side in zip(edges, 2 * sides, strict=True)]


def _spans(box: str, width: int, height: int) -> tuple[slice, slice]:
    """The rows and columns of the box."""
    unit, _, numbers = box.removeprefix("#xywh=").rpartition(":")
    left, top, across, down = map(float, numbers.split(","))

    def span(start: float, length: float, side: int) -> slice:
        scale = side / 100 if unit == "percent" else 1
        return slice(round(start * scale), round((start + length) * scale))

    return span(top, down, height), span(left, across, width)


def cropped(scene: Picture, box: str) -> Picture:
    """The part of the upright scene that lies in the box."""

    def read() -> Samples:
        samples = scene.read().upright()
        height, width = samples.colour.shape[:2]
        part = samples.part(*_spans(box, width, height))
        if not part.colour.size:
            raise UnreadableImage(f"the box is empty, or lies outside the image of {width} x {height}")
        return part

    height, width = (max(1, span.stop - span.start) for span in _spans(box, scene.width, scene.height))
    decoded_bytes = scene.width * scene.height * scene.bytes_per_pixel
    return dataclasses.replace(
        scene, width=width, height=height, read=read, bytes_per_pixel=-(-decoded_bytes // (width * height))
    )

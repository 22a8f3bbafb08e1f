"""The columns of a manifest that give a box in the row's image, and the size that it was drawn on."""

import contextlib
import dataclasses
import functools
import itertools
import re

from toor_tf.errors import ToorError
from toor_tf.inputs.files.boxes import box_fragment, box_pixels
from toor_tf.inputs.files.decoding import upright_size
from toor_tf.inputs.files.formats.unreadable import UnreadableImage
from toor_tf.inputs.files.read_log import ReadLog
from toor_tf.inputs.files.read_options import number_in
from toor_tf.inputs.files.tables.table import Row, Table
from toor_tf.storage.locating import Locator, split_box

_CORNERS, _CORNER, _CENTRE = (
    "left, top, right, bottom",
    "left, top, width, height",
    "centre x, y, width, height",
)
_SIZES = ("width height", "w h")
_CENTRES = ("xcenter ycenter", "centerx centery", "xcentre ycentre", "centrex centrey", "cx cy", "xc yc")
# Corners come first, since a width and a height beside them are the image's.
_SPELLINGS = {
    _CORNERS: [
        *("xmin ymin xmax ymax", "minx miny maxx maxy", "x1 y1 x2 y2", "x0 y0 x1 y1"),
        *("left top right bottom", "xtl ytl xbr ybr"),
    ],
    _CENTRE: [f"{centre} {size}" for centre in _CENTRES for size in _SIZES],
    _CORNER: [
        *(f"{corner} {size}" for corner in ("x y", "left top", "xmin ymin", "x1 y1") for size in _SIZES),
        "",  # All four in one column, as in COCO.
    ],
}
_PREFIXES = ("bbox", "box", "boundingbox", "bndbox", "roi", "")
_IMAGE_SIZES = (
    *(f"{prefix}width {prefix}height" for prefix in ("image", "img", "im", "original", "orig", "frame")),
    *("imagew imageh", "imgw imgh", *_SIZES),
)
_MOST_FRACTION = 1.5  # Fractions of the image may reach a little past its edge.


@dataclasses.dataclass(frozen=True)
class BoxColumns:
    source: str
    columns: tuple[int, ...]
    meaning: str

    @classmethod
    def find(cls, table: Table) -> "BoxColumns | None":
        keys = table.keys
        for prefix, (meaning, spellings) in itertools.product(_PREFIXES, _SPELLINGS.items()):
            for spelling in spellings:
                names = [prefix + word for word in spelling.split(" ")]
                if not (all(names) and set(names) <= set(keys)):
                    continue
                found = cls(table.source, tuple(map(keys.index, names)), meaning)
                # A lone column called box may tell where a specimen is kept.
                if spelling or any(len(found._cells(row)) == 4 for row in table.sample):
                    return found
        return None

    def _cells(self, row: Row) -> list[str]:
        cells = [row.cell(column) for column in self.columns]
        if len(cells) == 1:
            return re.findall(r"[^\s,;()\[\]]+", cells[0])
        return [cell.replace(",", ".") for cell in cells if cell.lower() not in ("", "nan", "na")]

    def with_box(self, written: str, row: Row) -> str:
        """The path with the row's box. A row that leaves the box blank means the whole image."""
        if not (cells := self._cells(row)) or not written or split_box(written)[1]:
            return written
        try:
            left, top, width, height = numbers = list(map(float, cells))
            if self.meaning == _CORNERS:
                width, height = width - left, height - top
            elif self.meaning == _CENTRE:
                left, top = left - width / 2, top - height / 2
            whole = 1 if max(numbers) <= _MOST_FRACTION else None
            return written + box_fragment(left, top, width, height, whole)
        except ValueError:
            raise ToorError(
                f"{self.source}, line {row.line}: {[row.cell(column) for column in self.columns]} is no box. "
                f"Give four numbers ({self.meaning}), or none for the whole image."
            ) from None


@dataclasses.dataclass
class StatedSizes:
    """The columns with the size of the image that a box was drawn on. Its file may have been resized."""

    table: Table
    columns: tuple[int, int]

    def __post_init__(self) -> None:
        self._size_of = functools.lru_cache(maxsize=4096)(upright_size)  # A scene may have many boxes.
        self._has_scaled = False
        self._unsized: int | None = None  # The line of a box that states no size.

    @classmethod
    def find(cls, table: Table, box: BoxColumns | None, columns: list[int]) -> "StatedSizes | None":
        free = {table.keys[column]: column for column in columns}
        if not (box or "#xywh=" in table.text):
            return None
        for width, height in map(str.split, _IMAGE_SIZES):
            if width in free and height in free:
                found = cls(table, (free[width], free[height]))
                if not (box and found._are_those_of(box)):
                    return found
        return None

    def _stated(self, row: Row) -> tuple[float, float]:
        width, height = (number_in(row.cell(column)) or 0 for column in self.columns)
        return width, height

    def _are_those_of(self, box: BoxColumns) -> bool:
        """Some tables repeat the box's own width and height beside its corners."""
        boxes = [
            (pixels, self._stated(row))
            for row in self.table.sample
            if (pixels := box_pixels(split_box(box.with_box("scene", row))[1]))
        ]
        alike = [
            abs(across - width) <= 2 and abs(down - height) <= 2
            for (left, top, across, down), (width, height) in boxes
            if left or top
        ]
        return 2 * sum(alike) > len(alike)

    def fitted(self, written: str, row: Row, locator: Locator, log: ReadLog) -> str:
        """The path with its box in the pixels of the file."""
        scene, box = split_box(written)
        pixels, stated = box_pixels(box), self._stated(row)
        real = None
        if pixels and all(0 < side < float("inf") for side in stated):
            with contextlib.suppress(UnreadableImage):  # Decoding will report it.
                real = self._size_of(locator.locate(scene)[0])
        elif pixels:
            self._unsized = self._unsized or row.line
        if self._unsized and (self._has_scaled or real not in (None, stated)):
            raise ToorError(
                f"{self.table.source}, line {self._unsized}: the image's size is not stated, though other "
                "boxes were drawn on another size than their files have. Fill it in."
            )
        if real is None or real == stated:
            return written
        across, down = real[0] / stated[0], real[1] / stated[1]
        sizes = f"{stated[0]:g} x {stated[1]:g}, and {scene} is {real[0]} x {real[1]}"
        if abs(across / down - 1) > 0.01 + 1 / min(*real, *stated):  # Resizing rounds each side.
            raise ToorError(
                f"{self.table.source}, line {row.line}: the box was drawn on an image of {sizes}, which is "
                "another shape. The file was cropped, stretched or turned since. Give the files that the "
                f"boxes were drawn on or, if the stated size is wrong, "
                f"{self.table.flag('ignore', self.columns[0])}."
            )
        if not self._has_scaled:
            log.notes.append(f"Boxes are scaled to their files: line {row.line} states {sizes}.")
            self._has_scaled = True
        left, top, width, height = pixels
        return scene + box_fragment(left * across, top * down, width * across, height * down)

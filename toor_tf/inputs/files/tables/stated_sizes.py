"""Fits a box to its file, where the table states the size of the image that the box was drawn on."""

import contextlib
import dataclasses
import functools

from toor_tf.errors import ToorError
from toor_tf.inputs.files.account import Account
from toor_tf.inputs.files.boxes import box_fragment, box_pixels
from toor_tf.inputs.files.column_choice import number_in
from toor_tf.inputs.files.decoding import upright_size
from toor_tf.inputs.files.formats.unreadable import UnreadableImage
from toor_tf.inputs.files.tables.box_columns import BoxColumns
from toor_tf.inputs.files.tables.layout import Layout
from toor_tf.inputs.files.tables.rows import Row
from toor_tf.storage.locating import Locator, split_box

_SPELLINGS = (
    *(
        (f"{prefix}width", f"{prefix}height")
        for prefix in ("image", "img", "im", "original", "orig", "frame")
    ),
    *((f"{prefix}w", f"{prefix}h") for prefix in ("image", "img")),
    *(("width", "height"), ("w", "h")),
)


@dataclasses.dataclass
class StatedSizes:
    layout: Layout
    columns: tuple[int, int]

    def __post_init__(self) -> None:
        self._size_of = functools.lru_cache(maxsize=4096)(upright_size)  # A scene may have many boxes.
        self._has_scaled = False
        self._unsized: int | None = None  # The line of a box that states no size.

    @classmethod
    def find(cls, layout: Layout, box: BoxColumns | None) -> "StatedSizes | None":
        free = {layout.keys[column]: column for column in layout.free_columns}
        if not (box or "#xywh=" in layout.text):
            return None
        for width, height in _SPELLINGS:
            if width in free and height in free:
                found = cls(layout, (free[width], free[height]))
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
            for row in self.layout.sample
            if (pixels := box_pixels(split_box(box.with_box("scene", row))[1]))
        ]
        alike = [
            abs(across - width) <= 2 and abs(down - height) <= 2
            for (left, top, across, down), (width, height) in boxes
            if left or top
        ]
        return 2 * sum(alike) > len(alike)

    def fitted(self, written: str, row: Row, locator: Locator, account: Account) -> str:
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
                f"{self.layout.source}, line {self._unsized}: the image's size is not stated, though other "
                "boxes were drawn on another size than their files have. Fill it in."
            )
        if real is None or real == stated:
            return written
        across, down = real[0] / stated[0], real[1] / stated[1]
        sizes = f"{stated[0]:g} x {stated[1]:g}, and {scene} is {real[0]} x {real[1]}"
        if abs(across / down - 1) > 0.01 + 1 / min(*real, *stated):  # Resizing rounds each side.
            raise ToorError(
                f"{self.layout.source}, line {row.line}: the box was drawn on an image of {sizes}, which is "
                "another shape. The file was cropped, stretched or turned since. Give the files that the "
                f"boxes were drawn on or, if the stated size is wrong, "
                f"{self.layout.flag('ignore', self.columns[0])}."
            )
        if not self._has_scaled:
            account.notes.append(f"Boxes are scaled to their files: line {row.line} states {sizes}.")
            self._has_scaled = True
        left, top, width, height = pixels
        return scene + box_fragment(left * across, top * down, width * across, height * down)

"""The columns of a manifest that give a box in the row's image."""

import dataclasses
import itertools
import re

from toor_tf.errors import ToorError
from toor_tf.inputs.files.boxes import box_fragment
from toor_tf.inputs.files.tables.layout import Layout
from toor_tf.inputs.files.tables.rows import Row
from toor_tf.storage.locating import split_box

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
_MOST_FRACTION = 1.5  # Fractions of the image may reach a little past its edge.


@dataclasses.dataclass(frozen=True)
class BoxColumns:
    source: str
    columns: tuple[int, ...]
    meaning: str

    @classmethod
    def find(cls, layout: Layout) -> "BoxColumns | None":
        keys = layout.keys
        for prefix, (meaning, spellings) in itertools.product(_PREFIXES, _SPELLINGS.items()):
            for spelling in spellings:
                names = [prefix + word for word in spelling.split(" ")]
                if not (all(names) and set(names) <= set(keys)):
                    continue
                found = cls(layout.source, tuple(map(keys.index, names)), meaning)
                # A lone column called box may tell where a specimen is kept.
                if spelling or any(len(found._cells(row)) == 4 for row in layout.sample):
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

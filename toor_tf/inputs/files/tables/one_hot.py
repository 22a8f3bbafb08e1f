"""Labels that are spelt as a column for each class, of which one is set."""

import dataclasses

from toor_tf.errors import ToorError
from toor_tf.inputs.files.tables.layout import Layout
from toor_tf.inputs.files.tables.rows import Row

_WORDS = dict.fromkeys(("true", "yes", "x"), True) | dict.fromkeys(("false", "no", ""), False)


def _is_set(cell: str) -> bool | None:
    """None for a cell that is neither set nor clear."""
    try:
        return {0.0: False, 1.0: True}.get(float(cell.replace(",", ".")))
    except ValueError:
        return _WORDS.get(cell.lower())


@dataclasses.dataclass(frozen=True)
class OneHot:
    source: str
    classes: dict[int, str]  # By column.

    @classmethod
    def find(cls, layout: Layout) -> "OneHot | None":
        if not layout.header or layout.named_labels:
            return None
        others = {column: layout.name(column) for column in layout.free_columns}
        classes = {
            column: name
            for column, name in others.items()
            if 2 * sum(_is_set(row.cell(column)) is None for row in layout.sample) < len(layout.sample)
        }
        found = cls(layout.source, classes)
        counts = {len(found._set_in(row)) for row in layout.sample}
        # Beside columns of other kinds, these may be mere ticks, such as "checked" and "blurry".
        is_plain = any(counts) if classes == others else counts == {1}
        return found if len(classes) > 1 and is_plain else None

    def _set_in(self, row: Row) -> list[str]:
        return [name for column, name in self.classes.items() if _is_set(row.cell(column))]

    def label(self, row: Row, strict: bool) -> str:
        """Blank if no column is set. Without `strict`, also if the row is not one-hot."""
        chosen = self._set_in(row)
        odd = [row.cell(column) for column in self.classes if _is_set(row.cell(column)) is None]
        if len(chosen) < 2 and not odd:
            return "".join(chosen)
        if not strict:
            return ""
        problem = (
            f"{odd[0]!r} is neither 0 nor 1" if odd else f"several classes are set ({', '.join(chosen)})"
        )
        raise ToorError(
            f"{self.source}, line {row.line}: {problem}. An image has one class: set a single column to 1, "
            "or remove the row."
        )

"""Gives each column of a manifest its use: the label, a box, the split, the group, or none."""

import functools
import re

from toor_tf.errors import ToorError
from toor_tf.inputs.files.account import some
from toor_tf.inputs.files.column_choice import number_in
from toor_tf.inputs.files.labels import clean_label
from toor_tf.inputs.files.request import Request
from toor_tf.inputs.files.split_folders import split_of
from toor_tf.inputs.files.tables.box_columns import BoxColumns
from toor_tf.inputs.files.tables.headers import OWN_HEADERS
from toor_tf.inputs.files.tables.manifest_file import ManifestFile
from toor_tf.inputs.files.tables.one_hot import OneHot
from toor_tf.inputs.files.tables.qualifiers import Doubt, Standing, chosen_rows, doubt_about, understood
from toor_tf.inputs.files.tables.rows import Row
from toor_tf.inputs.files.tables.stated_sizes import StatedSizes

_SPLIT_HEADERS = ("split", "splits", "datasplit", "subset", "set", "partition", "usage", "phase", "dataset")
_GROUP_HEADERS = ("group", "groups", "groupid")
# fastai's is_valid, and its like: the part for a true cell, and for a false one.
_SPLIT_FLAGS = {
    "isvalid": ("validation", "labeled"),
    "istest": ("test", "labeled"),
    **dict.fromkeys(("istrain", "istraining", "istrainingimage"), ("labeled", "test")),
}
_SOURCE_HEADER = re.compile(
    r"(patient|subject|lesion|individual|specimen|slide|video|track|sequence|seq|burst|deployment|camera|site)(id)?"
)
_ROTATION_HEADER = re.compile(r"(b?box)?(rotation|angle|theta)(deg|degrees)?")
_EDGE_HEADER = re.compile(
    r".*(xmin|xmax|ymin|ymax|minx|maxx|miny|maxy)|(b?box|roi|crop)(left|top|[xy][012]?)"
)
_SHAPE = re.compile(r"box|polygon|coord|points|rect|region|shape|segmentation", re.IGNORECASE)
_FOUR_NUMBERS = re.compile(r"(\d[\d.]*+[^\d.]++){3}\d")


@functools.lru_cache(maxsize=256)
def _part(header: str, cell: str) -> str | None:
    """Empty where the cell does not say, and None where it cannot be understood."""
    if cell.lower() in ("", "default"):  # CVAT's word for no subset.
        return ""
    if header in _SPLIT_FLAGS:
        yes, no = _SPLIT_FLAGS[header]
        return {"true": yes, "1": yes, "false": no, "0": no}.get(cell.lower())
    return split[0] if (split := split_of(cell)) else None


class Annotations:
    """What the columns of one table mean. Each column that gets a use is set aside in the layout."""

    def __init__(self, file: ManifestFile, request: Request) -> None:
        self._file, self._layout, self._request = file, file.layout, request
        layout = file.layout
        self._qualifiers = list(chosen_rows(layout, request.choice))
        layout.set_aside |= {qualifier.column for qualifier in self._qualifiers}
        self.box = BoxColumns.find(layout)
        layout.set_aside |= {*(self.box.columns if self.box else ())}
        self._sizes = StatedSizes.find(layout, self.box)
        layout.set_aside |= {*(self._sizes.columns if self._sizes else ())}
        self._split, self._group = self._split_and_group()
        layout.set_aside |= {column for column in (self._split, self._group) if column is not None}

        wanted = request.labels != "ignored"
        self._one_hot = OneHot.find(layout) if wanted else None
        self.label: int | None = None
        if wanted and not self._one_hot:
            self.label = layout.label_column(request)
        self._labels = (
            [*self._one_hot.classes] if self._one_hot else [] if self.label is None else [self.label]
        )
        self._is_in_doubt = not (file.is_vetted or OWN_HEADERS & {*layout.keys})
        if self._labels and self._is_in_doubt:
            self._qualifiers += filter(None, (understood(layout, column) for column in self.unused))

    @property
    def unused(self) -> list[int]:
        """The columns that hold something, and that are passed over."""
        taken = {*self._labels, *(qualifier.column for qualifier in self._qualifiers)}
        layout = self._layout
        return [column for column in layout.free_columns if column not in taken and layout.values[column]]

    @property
    def descriptive(self) -> list[int]:
        """The columns that may say where or when an image was taken."""
        return sorted(
            {*self.unused, *self._layout.folder_columns, *([] if self._group is None else [self._group])}
        )

    def _split_and_group(self) -> tuple[int | None, int | None]:
        layout = self._layout
        free = {
            layout.keys[column]: column for column in reversed(layout.free_columns) if layout.keys[column]
        }
        if self._request.needs_labels and len(free) == 1 and not free.keys() & {"split", *layout.chosen}:
            return None, None  # The label, whatever its name.
        # The groups of a run's pool.csv are images that look alike, and not those of one source.
        headers = (*_GROUP_HEADERS, "deploymentid") if self._file.is_vetted else _GROUP_HEADERS  # Camtrap DP.
        groups = [column for key, column in free.items() if key in headers and "verdict" not in free]
        split = layout.chosen["split"][0] if "split" in layout.chosen else self._split_column(free)
        return split, min(layout.chosen.get("group", groups), default=None)

    def _split_column(self, free: dict[str, int]) -> int | None:
        """A column of a vaguer name than split must hold nothing but splits."""
        layout = self._layout
        named = [key for key in (*_SPLIT_HEADERS, *_SPLIT_FLAGS) if key in free]
        may_be_any = layout.named_labels and not OWN_HEADERS & free.keys()
        others = [
            key for key in free if may_be_any and key not in named and free[key] not in layout.named_labels
        ]
        for key in (*named, *others):
            cells = layout.values[free[key]]
            parts = {_part(key, cell) for cell in cells}
            if key in others:  # Under any other name, its values must be splits and nothing more.
                is_split = {"labeled"} < parts and all(
                    (split := split_of(cell)) and not split[1] for cell in cells
                )
            elif key == "split":
                is_split = any(parts) or None not in parts
            else:  # One that holds rows out is a split, and `part_of` names the cell that is not understood.
                is_split = any(parts) and (None not in parts or (bool(parts & {"test", "validation"})))
            if is_split:
                return free[key]
            if key == "split":
                self._request.account.warnings.append(
                    "The column split is ignored, as it does not say train, val or test."
                )
        return None

    def doubts(self) -> list[Doubt]:
        """Why the labels may mean something else than they seem to, by the columns that are passed over."""
        layout, found = self._layout, []
        unused = self.unused if self._is_in_doubt else []
        edges = [column for column in unused if _EDGE_HEADER.fullmatch(layout.keys[column])]
        has_boxes = self.box or "#xywh=" in layout.text
        for column in unused:
            name, cells = layout.name(column), layout.values[column]
            shapes = (cell for cell in cells if _SHAPE.search(name + cell) and _FOUR_NUMBERS.search(cell))
            if has_boxes and _ROTATION_HEADER.fullmatch(layout.keys[column]) and any(map(number_in, cells)):
                cause = f"the column {name!r} may rotate the boxes, and only upright ones are read"
                found.append(Doubt(column, cause, f"To keep those, give {layout.flag('only', column, ':0')}"))
            elif not has_boxes and ((column in edges[:1] and edges[1:]) or any(map(_is_no_path, shapes))):
                cause = f"the column {name!r} may give the place of an object, in a form that is not read"
                found.append(
                    Doubt(column, cause, "Name a box's columns as in --columns=xmin=A,ymin=B,xmax=C,ymax=D")
                )
            elif doubt := doubt_about(layout, column):
                found.append(doubt)
        return found

    def describe(self) -> None:
        """Writes the use of each column into the account."""
        layout, account = self._layout, self._request.account
        uses = {
            "path": [*layout.folder_columns, layout.path_column],
            "label": self._labels,
            f"box ({self.box.meaning})" if self.box else "box": self.box.columns if self.box else (),
            "split": [] if self._split is None else [self._split],
            "group": [] if self._group is None else [self._group],
        }
        named = (f"{use} from {some([*map(layout.name, each)])}" for use, each in uses.items() if each)
        account.notes.append(f"Columns: {'; '.join(named)}.")
        if unused := self.unused:
            account.leave_aside("column(s)", some([*map(layout.name, unused)]), len(unused))
        sources = [column for column in unused if _SOURCE_HEADER.fullmatch(layout.keys[column])]
        if sources and self._group is None and self._request.labels == "partial":
            account.notes.append(
                f"If images with the same {layout.name(sources[0])} look alike, the held-out accuracy will "
                f"flatter. {layout.flag('group', sources[0])} keeps them together."
            )

    def image_of(self, row: Row) -> str:
        written = self._layout.path_of(row)
        written = self.box.with_box(written, row) if self.box else written
        if self._sizes:
            return self._sizes.fitted(written, row, self._file.locator, self._request.account)
        return written

    @property
    def has_labels(self) -> bool:
        return bool(self._labels)

    def label_of(self, row: Row) -> str:
        if self._one_hot:
            return self._one_hot.label(row, strict=self._request.needs_labels)
        return "" if self.label is None else row.cell(self.label)

    def standing_of(self, row: Row) -> Standing:
        for qualifier in self._qualifiers:
            if (standing := qualifier.judge(row, self._request.account)) != "sound":
                return standing
        return "sound"

    def group_of(self, row: Row) -> str:
        name = "" if self._group is None else clean_label(row.cell(self._group))
        return name.removesuffix(".0")  # pandas makes floats of whole numbers in a column with gaps.

    def part_of(self, row: Row) -> str:
        """labeled, validation, test or unlabeled. Empty if the row does not say."""
        if self._split is None:
            return ""
        layout, key = self._layout, self._layout.keys[self._split]
        if (part := _part(key, row.cell(self._split))) is None:
            words = "true or false" if key in _SPLIT_FLAGS else "train, val, test or unlabeled"
            raise ToorError(
                f"{layout.source}, line {row.line}: the split {row.cell(self._split)!r} is unknown. "
                f"Write {words}, or give {layout.flag('ignore', self._split)}."
            )
        return part


def _is_no_path(cell: str) -> bool:
    return not re.search(r"[/\\]|\.[A-Za-z]{3,4}$", cell)

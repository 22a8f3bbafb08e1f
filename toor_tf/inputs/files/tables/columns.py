"""Gives each column of a table its use: the label, a box, the split, the group, a time, a status, or none.

A column that is passed over, and that could change what the labels mean, stops the command.
"""

import functools
import re
from collections.abc import Iterator

from toor_tf.errors import ToorError
from toor_tf.inputs.files.formats.kinds import IMAGE_SUFFIX
from toor_tf.inputs.files.labels import clean_label
from toor_tf.inputs.files.read_log import some
from toor_tf.inputs.files.read_options import ReadOptions, number_in
from toor_tf.inputs.files.split_folders import split_of
from toor_tf.inputs.files.tables.box_columns import BoxColumns, StatedSizes
from toor_tf.inputs.files.tables.status import Status, filters, known_status, unknown_status
from toor_tf.inputs.files.tables.table import LABEL_HEADERS, Row, Table, header_key
from toor_tf.inputs.files.tables.time_columns import TimeColumns
from toor_tf.storage.pool_table import SUBJECT_COLUMNS

# These hold the labels where some are needed and no column has a usual name. The last is EcoTaxa's.
_TAXON_HEADERS = ("scientificname", "species", "taxon", "objectannotationcategory")
_GUESS_HEADERS = ("classname", "predictedclass", "answer", "verdict")  # In `predict`'s table and pool.csv.
_REVIEW_HEADERS = ("suggestion", "reason", "score")  # In label_next.csv and label_issues.csv.
_GUESS_OR_SCORE = re.compile(r"(predict|suggest|guess).*|pred|confidence|probability")
_TICKS = dict.fromkeys(("true", "yes", "x"), True) | dict.fromkeys(("false", "no", ""), False)

_SPLIT_HEADERS = ("split", "splits", "datasplit", "subset", "set", "partition", "usage", "phase", "dataset")
# fastai's is_valid, and its like: the part for a true cell, and for a false one.
_SPLIT_FLAGS = {
    "isvalid": ("validation", "labeled"),
    "istest": ("test", "labeled"),
    **dict.fromkeys(("istrain", "istraining", "istrainingimage"), ("labeled", "test")),
}
_GROUP_HEADERS = (
    *("group", "groups", "groupid", "patient", "patientid", "subjectid", "lesionid", "specimenid", "slideid"),
    *("deploymentid", "videoid", "trackid", "sequenceid", "seqid", "burstid"),
)

_ROTATION_HEADER = re.compile(r"(b?box)?(rotation|angle|theta)(deg|degrees)?")
_EDGE_HEADER = re.compile(
    r".*(xmin|xmax|ymin|ymax|minx|maxx|miny|maxy)|(b?box|roi|crop)(left|top|[xy][012]?)"
)
_SHAPE = re.compile(r"box|polygon|coord|points|rect|region|shape|segmentation", re.IGNORECASE)
_FOUR_NUMBERS = re.compile(r"(\d[\d.]*+[^\d.]++){3}\d")
_PATH = re.compile(r"[/\\]|\.[A-Za-z]{3,4}$")
_JSON = re.compile(r"""(\[\s*)?\{\s*["']""")
_FEWEST_IDS = 10


def _is_set(cell: str) -> bool | None:
    """None for a cell that is neither set nor clear."""
    number = number_in(cell)
    return _TICKS.get(cell.lower()) if number is None else {0.0: False, 1.0: True}.get(number)


@functools.lru_cache(maxsize=256)
def _part(header: str, cell: str) -> str | None:
    """Empty where the cell does not say, and None where it cannot be understood."""
    if cell.lower() in ("", "default"):  # CVAT's word for no subset.
        return ""
    if header in _SPLIT_FLAGS:
        is_set = _is_set(cell)
        return None if is_set is None else _SPLIT_FLAGS[header][not is_set]
    return split[0] if (split := split_of(cell)) else None


def _has_line_break(cell: str) -> bool:
    return "\n" in cell or "\r" in cell


class Columns:
    """What the columns of one table mean, and so what each row says.

    Raises:
        ToorError: If that needs a guess. The message has the item of --columns for each reading.
    """

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self._table, self._options = table, options
        self._taken = {table.path_column, *table.folder_columns, *table.ignored}
        self.statuses = list(filters(table, options.columns))
        self._taken.update(status.column for status in self.statuses)
        if "suggestion" in table.keys and "label" in table.keys:
            self._taken.update(table.columns_named(_REVIEW_HEADERS))

        self.box = BoxColumns.find(table)
        self._taken.update(self.box.columns if self.box else ())
        self.sizes = StatedSizes.find(table, self.box, self._free)
        self._taken.update(self.sizes.columns if self.sizes else ())
        self._split, self._group = self._find_split_and_group()
        self._taken.update(column for column in (self._split, self._group) if column is not None)
        # Several columns are one for each class, of which one is set.
        self.labels = [] if options.labels == "ignored" else self._find_labels()
        self._taken.update(self.labels)

        if self.labels and not (table.is_curated or table.has_guesses):
            self.statuses += filter(None, (known_status(table, column) for column in self.unused))
            self._taken.update(status.column for status in self.statuses)
            if options.needs_labels:
                self._check_unused()
        self.when = TimeColumns(table, self.descriptive)

    @property
    def _free(self) -> list[int]:
        """The columns that have a name, or values where there is no header, and no use yet."""
        table = self._table
        rows = [table.header] if table.header else table.sample
        return [
            column
            for column in range(table.width)
            if column not in self._taken and any(row.cell(column) for row in rows)
        ]

    @property
    def unused(self) -> list[int]:
        """The columns that hold something, and that are passed over."""
        return [column for column in self._free if self._table.values[column]]

    @property
    def descriptive(self) -> list[int]:
        """The columns that may say where or when an image was taken."""
        table = self._table
        columns = {*self.unused, *table.folder_columns, *([] if self._group is None else [self._group])}
        columns -= {*table.columns_named(LABEL_HEADERS)}
        if table.has_guesses:  # The model's own columns are about to be written anew.
            own = ("confidence", "knownscore", "domainscore", "classscore", "transferability", "group")
            columns -= {*table.columns_named((*_GUESS_HEADERS, *own, *map(header_key, SUBJECT_COLUMNS)))}
        return sorted(columns)

    def _find_split_and_group(self) -> tuple[int | None, int | None]:
        table, free = self._table, self._free
        is_label = self._options.needs_labels and len(free) == 1  # Whatever its name.
        if table.has_guesses or (is_label and table.keys[free[0]] not in ("split", *table.chosen)):
            return (
                None,
                None,
            )  # The groups of pool.csv are images that look alike, and not those of one source.
        groups = (column for column in table.columns_named(_GROUP_HEADERS) if column in free)
        named = [column for column in table.columns_named((*_SPLIT_HEADERS, *_SPLIT_FLAGS)) if column in free]
        labels = table.columns_named(LABEL_HEADERS)
        others = [column for column in free if labels and column not in labels]
        return next(filter(self._is_split, [*named, *others]), None), next(groups, None)

    def _is_split(self, column: int) -> bool:
        key, cells = self._table.keys[column], self._table.values[column]
        parts = {_part(key, cell) for cell in cells}
        if key == "split":  # `part_of` names a cell that is not understood.
            return True
        if key in (*_SPLIT_HEADERS, *_SPLIT_FLAGS):
            return bool(parts & {"test", "validation"}) or (any(parts) and None not in parts)
        # Under any other name, the values must be splits and nothing more.
        return {"labeled"} < parts and all((split := split_of(cell)) and not split[1] for cell in cells)

    def _find_labels(self) -> list[int]:
        table, free, needed = self._table, self._free, self._options.needs_labels
        if table.has_guesses:
            return self._corrections()
        if named := table.columns_named(("label",) if table.is_curated else LABEL_HEADERS):
            return table.chosen.get("label") or [self._only_one_of(named)]
        if classes := self._class_columns():
            return classes
        # A pool's further column, under a name of another kind, is more likely a note than the truth.
        if not needed:
            return free if len(free) == 1 and not table.header else []
        if not free:
            raise ToorError(
                f"{table.source} has no labels. Give it the columns path and label, "
                "separated by a comma, a semicolon or a tab."
            )
        if taxa := table.columns_named(_TAXON_HEADERS):
            return [self._only_one_of(taxa)]
        if len(free) > 1:
            widest = table.header or max(table.sample, key=lambda row: len(row.cells))
            raise ToorError(
                f"{table.source}, line {widest.line}: cannot tell which of {some(widest.cells, 40)} is the "
                f"label. Call that column label, or name it as in {table.flag('label', free[-1])}. "
                "Values that hold the delimiter need quotes."
            )
        self._check_may_be_labels(free[0])
        return free

    def _check_may_be_labels(self, column: int) -> None:
        """The only other column holds the labels, unless it looks like something else."""
        table = self._table
        cells = [row.cell(column) for row in table.rows()]
        if len(set(cells)) == len(cells) >= _FEWEST_IDS:
            cause = "each row has another value in the only one that could be"
        elif _GUESS_OR_SCORE.fullmatch(table.keys[column]) or (table.header and known_status(table, column)):
            cause = f"{table.name(column)!r} seems to hold guesses, or to say how sure a label is"
        else:
            return
        raise ToorError(
            f"{table.source} has no column of labels: {cause}. If that column does hold the classes, give "
            f"{table.flag('label', column)}."
        )

    def _corrections(self) -> list[int]:
        """The labels that a person added to a table of the model's guesses, or the truth of a pool."""
        table = self._table
        wanted = ("label",) if self._options.needs_labels else ("label", "trueclass")
        columns = [
            each for each in table.columns_named(wanted) if header_key(table.name(each)) not in _GUESS_HEADERS
        ]
        if self._options.needs_labels and not columns:
            raise ToorError(
                f"{table.source} holds a model's own guesses, which are no labels. Add a column called "
                "label, and fill it in for the images that you have looked at. Only that column is then read."
            )
        return columns[:1]

    def _only_one_of(self, columns: list[int]) -> int:
        """Columns that are empty, or that repeat the first, are no rivals."""
        table, first = self._table, columns[0]
        rivals = [
            column
            for column in columns[1:]
            if table.values[column] and any(row.cell(column) != row.cell(first) for row in table.rows())
        ]
        if not rivals:
            return first
        if table.keys[first] in (table.keys[rival] for rival in rivals):
            raise ToorError(
                f"{table.source}: two columns are called {table.name(first)!r}, and they differ. Rename one."
            )
        flags = " or ".join(table.flag("label", column) for column in (first, *rivals))
        raise ToorError(f"{table.source} has several columns that could hold the labels. Give {flags}.")

    def _class_columns(self) -> list[int]:
        """Those of a table with a column for each class, of which each row sets one."""
        rows, free = self._table.sample, self._free if self._table.header else []
        classes = [
            each for each in free if 2 * sum(_is_set(row.cell(each)) is None for row in rows) < len(rows)
        ]
        counts = {sum(bool(_is_set(row.cell(column))) for column in classes) for row in rows}
        # Beside columns of other kinds, these may be mere ticks, such as "checked" and "blurry".
        are_classes = any(counts) if classes == free else counts == {1}
        return classes if len(classes) > 1 and are_classes else []

    def _check_unused(self) -> None:
        table = self._table
        problems = [
            f"{problem}. If it does not matter, give {table.flag('ignore', column)}."
            for column, problem in self._unread_meanings()
        ]
        if problems:
            raise ToorError(f"{table.source}: " + "\nAlso, ".join(problems))

    def _unread_meanings(self) -> Iterator[tuple[int, str]]:
        """The unused columns that may change what the labels mean, each with the cause and the cure."""
        table, unused = self._table, self.unused
        edges = [column for column in unused if _EDGE_HEADER.fullmatch(table.keys[column])]
        has_boxes = self.box or "#xywh=" in table.text
        for column in unused:
            name, cells = table.name(column), table.values[column]
            has_shapes = any(
                _SHAPE.search(name + cell) and _FOUR_NUMBERS.search(cell) and not _PATH.search(cell)
                for cell in cells
            )
            if has_boxes and _ROTATION_HEADER.fullmatch(table.keys[column]) and any(map(number_in, cells)):
                cause = f"the column {name!r} may rotate the boxes, and only upright ones are read"
                yield column, f"{cause}. To keep those, give {table.flag('only', column, ':0')}"
            elif not has_boxes and (has_shapes or (column in edges[:1] and edges[1:])):
                cause = f"the column {name!r} may give the place of an object, in a form that is not read"
                yield column, f"{cause}. Name a box's columns as in --columns=xmin=A,ymin=B,xmax=C,ymax=D"
            elif problem := unknown_status(table, column):
                yield column, problem

    def describe(self) -> None:
        """Writes the use of each column into the log."""
        table, log = self._table, self._options.log
        uses = {
            "path": [*table.folder_columns, table.path_column],
            "label": self.labels,
            f"box ({self.box.meaning})" if self.box else "box": self.box.columns if self.box else (),
            "split": [] if self._split is None else [self._split],
            "group": [] if self._group is None else [self._group],
            "time": self.when.times,
            "camera": self.when.sites,
        }
        named = (f"{use} from {some([*map(table.name, each)])}" for use, each in uses.items() if each)
        log.notes.append(f"Columns: {'; '.join(named)}.")
        if unused := [each for each in self.unused if each not in (*self.when.times, *self.when.sites)]:
            log.leave_aside("column(s)", some([*map(table.name, unused)]), len(unused))

    def rows(self) -> Iterator[Row]:
        """The table's rows. An open quote swallows those below it, which would vanish without a word."""
        table = self._table
        has_quotes = '"' in table.text and not table.is_converted
        for row in table.rows():
            for cell in filter(_has_line_break, row.cells) if has_quotes else ():
                if IMAGE_SUFFIX.search(cell) and not table.is_image(cell):
                    raise self._error(
                        row, "a quote opens here and runs on over the next rows. Close it or remove it"
                    )
            yield row

    def _error(self, row: Row, problem: str) -> ToorError:
        return ToorError(f"{self._table.source}, line {row.line}: {problem}.")

    def image_of(self, row: Row) -> str:
        """The path as it is written, with its folders and its box."""
        written = self._table.path_of(row)
        return self.box.with_box(written, row) if self.box else written

    def label_of(self, row: Row) -> str:
        if not self.labels:
            return ""
        label = row.cell(self.labels[0]) if len(self.labels) == 1 else self._class_set_in(row)
        if len(row.cells) > (width := self._table.width):
            problem = f"{len(row.cells)} values in {width} columns. Quote values that hold the delimiter"
        elif _has_line_break(label):
            problem = f"the label {label[:60]!r} holds a line break. Remove it, or close the quote"
        elif label.startswith('{"choices"'):  # How Label Studio exports several.
            problem = f"several classes are chosen in {label[:60]}. Keep one"
        elif self._options.needs_labels and "{" in label and _JSON.match(label):
            problem = (
                f"the label {label[:60]} is JSON of a kind that is not read. Give the class's name alone"
            )
        else:
            return clean_label(label)
        raise self._error(row, problem)

    def _class_set_in(self, row: Row) -> str:
        """Blank if none is set. Where labels are not needed, also if the row does not say which."""
        chosen = [self._table.name(column) for column in self.labels if _is_set(row.cell(column))]
        odd = [row.cell(column) for column in self.labels if _is_set(row.cell(column)) is None]
        if len(chosen) < 2 and not odd:
            return "".join(chosen)
        if not self._options.needs_labels:
            return ""
        problem = (
            f"{odd[0]!r} is neither 0 nor 1" if odd else f"several classes are set ({', '.join(chosen)})"
        )
        raise self._error(
            row, f"{problem}. An image has one class: set a single column to 1, or remove the row"
        )

    def status_of(self, row: Row) -> Status:
        for column in self.statuses:
            if (status := column.status_of(row, self._options.log)) != "accepted":
                return status
        return "accepted"

    def group_of(self, row: Row) -> str:
        name = "" if self._group is None else clean_label(row.cell(self._group))
        return name.removesuffix(".0")  # pandas makes floats of whole numbers in a column with gaps.

    def part_of(self, row: Row) -> str:
        """labeled, validation, test or unlabeled. Empty if the row does not say."""
        if self._split is None or self._options.labels == "ignored":
            return ""
        key, cell = self._table.keys[self._split], row.cell(self._split)
        if (part := _part(key, cell)) is None:
            words = "true or false" if key in _SPLIT_FLAGS else "train, val, test or unlabeled"
            cure = f"Write {words}, or give {self._table.flag('ignore', self._split)}"
            raise self._error(row, f"the split {cell!r} is unknown. {cure}")
        return part

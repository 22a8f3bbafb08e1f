"""The step that all readers of exports share: from records, with their labels and boxes, to a table."""

import collections
import csv
import io
import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from toor_tf.errors import ToorError
from toor_tf.inputs.files.boxes import box_fragment
from toor_tf.inputs.files.formats.kinds import IMAGE_SUFFIX
from toor_tf.inputs.files.labels import class_key
from toor_tf.inputs.files.read_options import ReadOptions
from toor_tf.inputs.files.tables.limits import MOST_CELL_BYTES, check_bytes, check_limit, check_table
from toor_tf.inputs.files.tables.table import ID_HEADERS, LABEL_HEADERS, PATH_HEADERS, header_key
from toor_tf.storage.spreadsheet import guarded

Record = dict[str, Any]
_NESTED_SHOWN = 200
_LABEL_STUDIO_BOX = ("x", "y", "width", "height")
_CLASS_KEYS = ("label", "labels", "category", "categories", "class", "class_name", "name", "category_id")
_OUTLINE_KEYS = frozenset({"points", "coordinates", "segmentation", "polygon", "rle", "radiusX"})


class Export(NamedTuple):
    text: str  # Comma-separated.
    is_curated: bool = False  # Whether its reader has already weighed every column.


def columns_of(path: Path, records: Sequence[Record]) -> list[str]:
    columns = list(dict.fromkeys(column for record in records for column in record))
    check_table(path, len(records), len(columns), len(records) * len(columns))
    return columns


def is_path_header(name: str) -> bool:
    return header_key(name) in PATH_HEADERS


def _is_label_header(name: str) -> bool:
    return header_key(name) in LABEL_HEADERS


def as_table(path: Path, records: list[Record], options: ReadOptions) -> Export:
    """With a row for each box, or for the whole image if it has none."""
    records = _with_regions_as_labels(records, columns_of(path, records), options)
    records = list(_with_boxes_apart(path, records, options))
    return Export(as_text(path, columns_of(path, records), records, options))


def as_text(path: Path, columns: Sequence[str], records: Iterable[Record], options: ReadOptions) -> str:
    """Comma-separated text. Several labels on an image are an error if labels are needed, or else none."""
    paths = [column for column in columns if is_path_header(column)]
    others = [column for column in columns if column not in paths and not options.columns.ignores(column)]
    if chosen := options.columns.column_for("label", columns):
        labels = [chosen]
    elif paths and len(others) == 1 and options.needs_labels:
        labels = others
    else:
        labels = list(filter(_is_label_header, others))
    text = io.StringIO()
    writer = csv.writer(text)
    size = writer.writerow(columns)
    for number, record in enumerate(records, 1):
        cells = {column: _shown(record.get(column)) for column in columns if column not in labels}
        for column in labels:
            names = {class_key(name): name for name in _labels_in(record.get(column)) if name.strip()}
            if len(names) > 1 and options.needs_labels:
                image = next(filter(None, map(cells.get, paths)), f"entry {number}")
                raise ToorError(
                    f"{path} gives {image} several labels: {', '.join(itertools.islice(names.values(), 5))}. "
                    "An image takes one label. Keep one label for it, or give each object a box."
                )
            cells[column] = next(iter(names.values())) if len(names) == 1 else ""
        check_limit(path, max(map(len, cells.values()), default=0), MOST_CELL_BYTES, "characters in a cell")
        size += writer.writerow(guarded(cells[column]) for column in columns)
        check_bytes(path, size)
    return text.getvalue()


def _text_of(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, dict):  # An image of Hugging Face.
        value = value.get("path")
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    if isinstance(value, list) and len(value) == 4 and all(isinstance(each, int | float) for each in value):
        return str(value)  # A box.
    if value is None or isinstance(value, list | dict) or value != value:  # NaN differs from itself.
        return ""
    # pandas makes floats of whole numbers in a column with gaps.
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _shown(value: Any) -> str:
    """The start of a nested value stays in the table, where it can be named as left aside."""
    if (text := _text_of(value)) or not (isinstance(value, list | dict) and value):
        return text
    return json.dumps(value, default=str)[:_NESTED_SHOWN]


def _labels_in(value: Any) -> list[str]:
    if isinstance(value, list):
        return [label for item in value for label in _labels_in(item)]
    if not isinstance(value, dict):
        return [_text_of(value)]
    if "taxonomy" in value:
        return ["/".join(branch) for branch in value["taxonomy"]]
    # Label Studio has choices, rectanglelabels, polygonlabels and so on.
    return _labels_in([item for key, item in value.items() if key.endswith(("choices", "label", "labels"))])


def _box_of(region: Any) -> str:
    """Empty for a label of the whole image."""
    if not isinstance(region, dict):
        return ""
    if region.get("bbox"):  # COCO and Hugging Face
        left, top, width, height = map(float, region["bbox"])
        return box_fragment(left, top, width, height)
    if region.get("bounding_box"):  # FiftyOne
        left, top, width, height = map(float, region["bounding_box"])
        return box_fragment(left, top, width, height, whole=1)
    if "xtl" in region:  # CVAT
        left, top, right, bottom = (float(region[key]) for key in ("xtl", "ytl", "xbr", "ybr"))
        return box_fragment(left, top, right - left, bottom - top)
    if all(key in region for key in _LABEL_STUDIO_BOX):
        left, top, width, height = (float(region[key]) for key in _LABEL_STUDIO_BOX)
        return box_fragment(left, top, width, height, whole=100)
    return ""


def regions_in(value: Any) -> list[Record]:
    """The regions of a value that plainly holds some, whatever its column is called."""
    if isinstance(value, dict) and isinstance(boxes := value.get("bbox"), list):
        # Hugging Face's `objects` hold a list for each property.
        lists = {
            key: each for key, each in value.items() if isinstance(each, list) and len(each) == len(boxes)
        }
        is_one = bool(boxes) and not isinstance(boxes[0], list)
        value = (
            [value]
            if is_one
            else [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
        )
    if not (isinstance(value, list) and all(isinstance(each, dict) for each in value)):
        return []
    if not any(key in ("bbox", "original_width") or key.endswith("labels") for each in value for key in each):
        return []
    return [
        each
        if _labels_in(each)
        else each | {"label": next((each[key] for key in _CLASS_KEYS if key in each), None)}
        for each in value
    ]


def _with_regions_as_labels(
    records: list[Record], columns: Sequence[str], options: ReadOptions
) -> list[Record]:
    """Moves the regions of any column into that of the labels. One without a label takes its image's."""
    choice = options.columns
    chosen = choice.column_for("label", columns)
    holders = [
        column
        for column in ([chosen] if chosen else columns)
        if not choice.ignores(column) and any(regions_in(record.get(column)) for record in records)
    ]
    if not holders:
        return records
    label = chosen or next(filter(_is_label_header, columns), "label")

    def moved(record: Record) -> Record:
        own = None if regions_in(record.get(label)) else record.get(label)
        own = None if label in holders and isinstance(own, dict) and "bbox" in own else own
        regions = [
            region if any(_labels_in(region)) else region | {"label": own}
            for column in holders
            for region in regions_in(record.get(column))
        ]
        return {key: value for key, value in record.items() if key not in holders} | {label: regions or own}

    if holders != [label]:
        options.log.notes.append(f"Labels and boxes are those of the field {' and '.join(holders)}.")
    return list(map(moved, records))


def _image_field(record: Record, options: ReadOptions) -> str:
    if (named := next(filter(is_path_header, record), "")) and "path" not in options.columns.roles:
        return named
    by_suffix = (
        key for key, value in record.items() if isinstance(value, str) and IMAGE_SUFFIX.search(value)
    )
    by_id = (key for key in record if header_key(key) in ID_HEADERS)
    guess = next(by_suffix, "") or next(by_id, "")
    return options.columns.column_for("path", list(record)) or named or guess


def _with_boxes_apart(path: Path, records: list[Record], options: ReadOptions) -> Iterator[Record]:
    """An image that has boxes gives way to them, with whatever other labels it has."""
    log = options.log
    for record in records:
        label = (
            options.columns.column_for("label", list(record)) if "label" in options.columns.roles else None
        )
        label = label or next(filter(_is_label_header, record), "")
        image = _image_field(record, options) if isinstance(record.get(label), list) else ""
        written, boxes = _text_of(record.get(image)), collections.defaultdict(list)
        regions = [region for region in record[label] if isinstance(region, dict)] if written else []
        crowds = [region for region in regions if region.get("iscrowd") in (1, "1")]
        for region in regions:
            if crowds and region.get("iscrowd") in (1, "1"):
                log.leave_aside("region(s) of a whole crowd, marked iscrowd", f"first in {written}")
            elif not (box := _box_of(region)):
                if _OUTLINE_KEYS & region.keys():
                    log.leave_aside("outline(s), as only boxes are cut out", f"first in {written}")
            elif float(region.get("rotation") or 0) % 360:
                raise ToorError(
                    f"{path} has a rotated box in {written}, and only upright boxes are read. "
                    "Set its rotation to 0, or remove it."
                )
            else:
                boxes[box].append(region)
        for box, alike in boxes.items():
            score = {"score": alike[0]["score"]} if alike[0].get("score") is not None else {}
            yield {**record, image: written + box, label: alike, **score}
        if not (boxes or (crowds and len(crowds) == len(regions))):
            yield record

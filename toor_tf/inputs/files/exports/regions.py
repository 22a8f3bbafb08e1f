"""Turns each box among an image's labels into a record of its own."""

import collections
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from toor_tf.errors import ToorError
from toor_tf.inputs.files.boxes import box_fragment
from toor_tf.inputs.files.exports.records import Record, labels_in, text_of
from toor_tf.inputs.files.formats.signatures import IMAGE_SUFFIX
from toor_tf.inputs.files.request import Request
from toor_tf.inputs.files.tables.headers import ID_HEADERS, header_key, is_label_header, is_path_header

_LABEL_STUDIO_BOX = ("x", "y", "width", "height")
_CLASS_KEYS = ("label", "labels", "category", "categories", "class", "class_name", "name", "category_id")
_OUTLINE_KEYS = frozenset({"points", "coordinates", "segmentation", "polygon", "rle", "radiusX"})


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
        if labels_in(each)
        else each | {"label": next((each[key] for key in _CLASS_KEYS if key in each), None)}
        for each in value
    ]


def with_regions_as_labels(records: list[Record], columns: Sequence[str], request: Request) -> list[Record]:
    """Moves the regions of any column into that of the labels. One without a label takes its image's."""
    choice = request.choice
    chosen = choice.column_for("label", columns)
    holders = [
        column
        for column in ([chosen] if chosen else columns)
        if not choice.ignores(column) and any(regions_in(record.get(column)) for record in records)
    ]
    if not holders:
        return records
    label = chosen or next(filter(is_label_header, columns), "label")

    def moved(record: Record) -> Record:
        own = None if regions_in(record.get(label)) else record.get(label)
        own = None if label in holders and isinstance(own, dict) and "bbox" in own else own
        regions = [
            region if any(labels_in(region)) else region | {"label": own}
            for column in holders
            for region in regions_in(record.get(column))
        ]
        return {key: value for key, value in record.items() if key not in holders} | {label: regions or own}

    if holders != [label]:
        request.account.notes.append(f"Labels and boxes are those of the field {' and '.join(holders)}.")
    return list(map(moved, records))


def _image_field(record: Record, request: Request) -> str:
    if (named := next(filter(is_path_header, record), "")) and "path" not in request.choice.roles:
        return named
    by_suffix = (
        key for key, value in record.items() if isinstance(value, str) and IMAGE_SUFFIX.search(value)
    )
    by_id = (key for key in record if header_key(key) in ID_HEADERS)
    guess = next(by_suffix, "") or next(by_id, "")
    return request.choice.column_for("path", list(record)) or named or guess


def with_boxes_apart(path: Path, records: list[Record], request: Request) -> Iterator[Record]:
    """An image that has boxes gives way to them, with whatever other labels it has."""
    account = request.account
    for record in records:
        label = request.choice.column_for("label", list(record)) if "label" in request.choice.roles else None
        label = label or next(filter(is_label_header, record), "")
        image = _image_field(record, request) if isinstance(record.get(label), list) else ""
        written, boxes = text_of(record.get(image)), collections.defaultdict(list)
        regions = [region for region in record[label] if isinstance(region, dict)] if written else []
        crowds = [region for region in regions if region.get("iscrowd") in (1, "1")]
        for region in regions:
            if crowds and region.get("iscrowd") in (1, "1"):
                account.leave_aside("region(s) of a whole crowd, marked iscrowd", f"first in {written}")
            elif not (box := _box_of(region)):
                if _OUTLINE_KEYS & region.keys():
                    account.leave_aside("outline(s), as only boxes are cut out", f"first in {written}")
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

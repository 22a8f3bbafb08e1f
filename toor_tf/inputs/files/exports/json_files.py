"""JSON Lines, and the JSON of Label Studio, COCO and FiftyOne."""

import collections
import json
import re
from pathlib import Path
from typing import Any

from toor_tf.errors import ToorError
from toor_tf.inputs.files.exports.limits import check_depth, check_limit
from toor_tf.inputs.files.exports.records import Record, in_image_folder
from toor_tf.inputs.files.formats.signatures import IMAGE_SUFFIX
from toor_tf.inputs.files.tables.headers import is_path_header

_TO_NEXT_BRACKET = re.compile(r'(?:"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++)*+(.?)', re.DOTALL)
_WHOLE = re.compile(r"\d+(\.0)?")
_BLANKS = re.compile(r"\s*")
# An empty object takes three bytes in the file, and thirty times as many in memory.
_CONTAINERS_FOR_ANY_FILE = 200_000
_LEAST_BYTES_PER_CONTAINER = 10


def json_records(path: Path, values: list[Any]) -> list[Record] | None:
    """From what `parse_json` gives. None if the JSON is of no known kind."""
    if len(values) == 1 and isinstance(top := values[0], dict):
        if isinstance(top.get("images"), list) and top.keys() & {"categories", "annotations"}:
            return _coco(path, top)
        if isinstance(top.get("labels"), dict) and not any(map(is_path_header, top)):
            return _fiftyone(path, top)
        if not any(isinstance(value, str) and IMAGE_SUFFIX.search(value) for value in top.values()):
            return None
    elif len(values) == 1:
        values = values[0]
    if not all(isinstance(value, dict) for value in values):
        return None
    if all(isinstance(value.get("data"), dict) for value in values):
        return [_label_studio(path, task) for task in values]
    return values


def parse_json(path: Path, text: str) -> list[Any]:
    """The values that follow one another in the text: one for JSON, and one a line for JSON Lines."""
    most = max(_CONTAINERS_FOR_ANY_FILE, len(text) // _LEAST_BYTES_PER_CONTAINER)
    check_limit(path, text.count("{") + text.count("["), most, "lists and objects")
    depth = 0
    for match in _TO_NEXT_BRACKET.finditer(text):
        depth += 1 if match[1] in ("[", "{") else -1
        check_depth(path, depth)
    decoder, values, end = json.JSONDecoder(), [], 0
    try:
        while (blanks := _BLANKS.match(text, end)) and blanks.end() < len(text):
            value, end = decoder.raw_decode(text, blanks.end())
            values.append(value)
    except ValueError as error:
        raise ToorError(f"{path} is not valid JSON ({error}). Correct it, or export it again.") from error
    return values


def _label_studio(path: Path, task: Record) -> Record:
    texts = {key: value for key, value in task["data"].items() if isinstance(value, str)}
    images = [value for value in texts.values() if IMAGE_SUFFIX.search(value)] or list(texts.values())
    if "image" not in texts and len(images) != 1:
        raise ToorError(f"{path}: cannot tell the image of task {task.get('id')}. Call its field image.")
    done = [each for each in task.get("annotations") or () if not each.get("was_cancelled")]
    done = [each for each in done if each.get("ground_truth")] or done
    return {
        "path": texts["image"] if "image" in texts else images[0],
        "label": [result.get("value") for each in done for result in each.get("result") or ()],
    }


def _coco_region(part: Record, label: str) -> Record:
    region = {"label": label, "bbox": part.get("bbox")}
    # CVAT puts a rotation among the attributes, and other tools beside the box or after its four numbers.
    box, attributes = part.get("bbox") or [], part.get("attributes")
    angles = [*box[4:5], part.get("rotation"), part.get("angle")]
    angles += [attributes.get("rotation")] if isinstance(attributes, dict) else []
    region |= {"bbox": box[:4], "rotation": next(filter(None, angles), 0)}
    return region | {key: part[key] for key in ("iscrowd", "score", "segmentation") if part.get(key)}


def _coco(path: Path, top: Record) -> list[Record]:
    names = {category["id"]: category["name"] for category in top.get("categories") or ()}
    ids = collections.Counter(image["id"] for image in top["images"])
    labels = collections.defaultdict(list)
    for annotation in top.get("annotations") or ():
        image = annotation["image_id"]
        if ids[image] != 1:
            raise ToorError(f"{path} has {ids[image]} images with the id {image!r}. Give that id to one.")
        for part in annotation.get("segments_info", [annotation]):
            if (category := part["category_id"]) not in names:
                raise ToorError(f"{path} has no category with the id {category!r}. Add it to categories.")
            if names[category] in (None, ""):
                raise ToorError(f"{path}: the category with the id {category!r} has no name. Give it one.")
            labels[image].append(_coco_region(part, names[category]))
    records = [{"path": image["file_name"], "label": labels[image["id"]]} for image in top["images"]]
    for record, image in zip(records, top["images"], strict=True):
        record |= {f"image_{side}": image.get(side) for side in ("width", "height")}
        if source := next((image[key] for key in ("location", "seq_id") if key in image), None):
            record["group"] = source  # COCO Camera Traps.
    subset = path.stem.rpartition("_")[2]  # As in annotations/instances_val2017.json.
    folders = ("images", "data", f"../images/{subset}", f"../{subset}", "../images")
    return in_image_folder(path, records, folders)


def _fiftyone(path: Path, top: Record) -> list[Record]:
    classes = top.get("classes")

    def named(target: Any) -> Any:
        if isinstance(target, list):
            return [named(each) for each in target]
        if isinstance(target, dict):
            return {"label": named(target["label"]), "bounding_box": target.get("bounding_box")}
        if classes and target not in classes and _WHOLE.fullmatch(str(target)):
            target = int(float(target))
        if not (classes and isinstance(target, int)):
            return target
        if not 0 <= target < len(classes):
            raise ToorError(f"{path} has no class with the number {target}. Add it to classes.")
        return classes[target]

    folder = Path("data" if (path.parent / "data").is_dir() else "")
    return [
        {"path": (folder / key).as_posix(), "label": named(each if isinstance(each, list) else [each])}
        for key, each in top["labels"].items()
    ]

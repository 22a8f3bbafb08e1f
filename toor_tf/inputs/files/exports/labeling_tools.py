"""The records of JSON Lines, and of the exports of Label Studio, COCO, FiftyOne and CVAT."""

import collections
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.parsers import expat

from toor_tf.errors import ToorError
from toor_tf.inputs.files.exports.records import Record, is_path_header
from toor_tf.inputs.files.formats.kinds import IMAGE_SUFFIX
from toor_tf.inputs.files.tables.limits import check_depth
from toor_tf.storage.locating import Locator

_WHOLE = re.compile(r"\d+(\.0)?")


def json_records(path: Path, values: list[Any]) -> list[Record] | None:
    """From the values of a JSON or JSON Lines file. None if the JSON is of no known kind."""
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
    # CVAT puts a rotation among the attributes, and other tools beside the box or after its four numbers.
    box, attributes = part.get("bbox") or [], part.get("attributes")
    angles = [*box[4:5], part.get("rotation"), part.get("angle")]
    angles += [attributes.get("rotation")] if isinstance(attributes, dict) else []
    region = {"label": label, "bbox": box[:4], "rotation": next(filter(None, angles), 0)}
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
    return _in_image_folder(path, records, folders)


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


def _without_box(shape: dict[str, str]) -> Record:
    """A tag's or an outline's label, which is that of the whole image."""
    return {key: shape[key] for key in ("label", "points", "rle") if key in shape}


def cvat_records(path: Path) -> list[Record] | None:
    """Of "CVAT for images". None if the XML is of another kind."""
    records: list[Record] = []
    inside: list[str] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        if inside == ["annotations"] and tag == "track":
            raise ToorError(f'{path} holds the tracks of a video. Export it as "CVAT for images".')
        if inside == ["annotations"] and tag == "image":
            name, subset = attributes["name"], attributes.get("subset")
            # The export of a project has a folder for each subset.
            if subset and (path.parent / "images" / subset).is_dir():
                name = f"images/{subset}/{name}"
            records.append({"path": name, "label": [], "subset": subset})
            records[-1] |= {f"image_{side}": attributes.get(side) for side in ("width", "height")}
        elif inside == ["annotations", "image"]:
            records[-1]["label"].append(attributes if tag == "box" else _without_box(attributes))
        inside.append(tag)
        check_depth(path, len(inside))

    def refuse_dtd(*_: object) -> None:
        raise ToorError(f"{path} has a DTD, which is not read as it can load other files. Remove <!DOCTYPE>.")

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse_dtd
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: inside.pop()
    try:
        parser.Parse(path.read_bytes(), True)
    except expat.ExpatError as error:
        raise ToorError(f"{path} is not valid XML ({error}). Correct it, or export it again.") from error
    return _in_image_folder(path, records, ["images"]) or None


def _in_image_folder(path: Path, records: list[Record], folders: Sequence[str]) -> list[Record]:
    """Puts before the paths the first of a format's usual `folders` that holds the images."""
    locator = Locator(path.parent)
    for prefix in ("", *(f"{folder}/" for folder in folders)):
        if any(locator.is_file(prefix + record["path"]) for record in records[:200]):
            return [{**record, "path": prefix + record["path"]} for record in records] if prefix else records
    return records

"""The output of MegaDetector and of the tools that follow its format: boxes, with a confidence for each."""

from pathlib import Path

from toor_tf.errors import ToorError
from toor_tf.inputs.files.boxes import box_fragment
from toor_tf.inputs.files.exports.records import Record
from toor_tf.inputs.files.request import Request
from toor_tf.storage.locating import Locator

_USUAL_CONFIDENCE = 0.2  # What MegaDetector 5 states as its typical threshold.
_COLUMNS = ("path", "detection", "conf")


def is_detector_output(top: Record) -> bool:
    images = top.get("images")
    first = images[0] if isinstance(images, list) and images and isinstance(images[0], dict) else {}
    return "file" in first and bool("detection_categories" in top or first.keys() & {"detections", "failure"})


def read_detections(path: Path, top: Record, request: Request) -> list[Record]:
    """A record for each box that is sure enough. The images that the detector failed on count as skipped."""
    if request.needs_labels:
        raise ToorError(
            f"{path} holds a detector's boxes, and no labels that a person gave. Give it as --unlabeled, and "
            "label some of its boxes with --answers or on the labeling page."
        )
    account, locator = request.account, Locator(path.parent)
    categories = top.get("detection_categories") or {}
    stated = ((top.get("info") or {}).get("detector_metadata") or {}).get("typical_detection_threshold")
    least = float(_USUAL_CONFIDENCE if stated is None else stated)
    if any(request.choice.find(name, _COLUMNS) == _COLUMNS.index("conf") for name in request.choice.only):
        least = 0  # The table's own condition decides.
    else:
        account.notes.append(
            f"Each of the detector's boxes with a confidence of {least:g} or more is an image. "
            "--columns=only=conf:0.5..1 sets another range."
        )
    records = []
    for image in top["images"]:
        file = image["file"]
        if image.get("failure"):
            account.skipped.append(
                (locator.locate(file)[0], f"the detector failed on it: {image['failure']}")
            )
            continue
        detections = image.get("detections") or []
        sure = [each for each in detections if float(each["conf"]) >= least]
        if len(sure) < len(detections):
            account.leave_aside(
                "box(es) of a lower confidence", f"first in {file}", len(detections) - len(sure)
            )
        if not sure:
            account.leave_aside("image(s) without such a box", f"first {file}")
        for each in sure:
            left, top_edge, width, height = map(float, each["bbox"])
            box = box_fragment(left, top_edge, width, height, whole=1)
            category = categories.get(str(each.get("category")), each.get("category"))
            records.append(dict(zip(_COLUMNS, (file + box, category, each["conf"]), strict=True)))
    if not records:
        raise ToorError(
            f"{path} has no box with a confidence of {least:g} or more. "
            "Give the images' folder instead, or a lower range as in --columns=only=conf:0.05..1."
        )
    return records

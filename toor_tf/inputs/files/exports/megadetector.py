"""The output of MegaDetector and of the tools that follow its format: boxes, with a confidence for each."""

import re
from pathlib import Path

from toor_tf.errors import ToorError
from toor_tf.inputs.files.boxes import box_fragment
from toor_tf.inputs.files.exports.records import Export, Record, as_text
from toor_tf.inputs.files.read_options import ReadOptions
from toor_tf.storage.locating import Locator

# The typical thresholds that MegaDetector's own tools take for a file that states none.
_THRESHOLD, _THRESHOLD_BEFORE_VERSION_5 = 0.2, 0.8
_BEFORE_VERSION_5 = re.compile(r"(^|md|megadetector)[ _-]?v[234](?!\d)", re.IGNORECASE)
_CATEGORIES = {"1": "animal", "2": "person", "3": "vehicle"}  # For a file that lists none.
_VIDEO = re.compile(r".*\.(mp4|m4v|avi|mov|mkv|mpe?g|flv|wmv|asf|webm)", re.IGNORECASE)
_COLUMNS = ("path", "detection", "conf")


def is_detector_output(top: Record) -> bool:
    images = top.get("images")
    first = images[0] if isinstance(images, list) and images and isinstance(images[0], dict) else {}
    return "file" in first and bool("detection_categories" in top or first.keys() & {"detections", "failure"})


def _typical_threshold(info: Record) -> float:
    metadata = info.get("detector_metadata") or {}
    if (stated := metadata.get("typical_detection_threshold")) is not None:
        return float(stated)
    name = re.split(r"[/\\]", str(metadata.get("megadetector_version") or info.get("detector")))[-1]
    return _THRESHOLD_BEFORE_VERSION_5 if _BEFORE_VERSION_5.search(name) else _THRESHOLD


def read_detections(path: Path, top: Record, options: ReadOptions) -> Export:
    """A row for each box that is sure enough. The images that the detector failed on count as skipped."""
    if options.needs_labels:
        raise ToorError(
            f"{path} holds a detector's boxes, and no labels that a person gave. Give it as --unlabeled, and "
            "label some of its boxes with --answers or on the labeling page."
        )
    log, locator = options.log, Locator(path.parent)
    categories = top.get("detection_categories") or _CATEGORIES
    least = _typical_threshold(top.get("info") or {})
    if any(options.columns.find(name, _COLUMNS) == _COLUMNS.index("conf") for name in options.columns.only):
        least = 0  # The table's own condition decides.
    else:
        log.notes.append(
            f"Each of the detector's boxes with a confidence of {least:g} or more is an image. "
            "--columns=only=conf:0.5..1 sets another range."
        )
    records = []
    for image in top["images"]:
        file = image["file"]
        if _VIDEO.fullmatch(file) or "frame_rate" in image:
            log.leave_aside("video(s)", f"first {file}")
            continue
        if image.get("failure"):
            log.skipped.append((locator.locate(file)[0], f"the detector failed on it: {image['failure']}"))
            continue
        found = image.get("detections") or []
        # The format uses categories that it does not list for what is no detection.
        detections = [each for each in found if str(each.get("category", 1)) in categories]
        if len(detections) < len(found):
            log.leave_aside("box(es) of no listed category", f"first in {file}", len(found) - len(detections))
        sure = [each for each in detections if float(each["conf"]) >= least]
        if len(sure) < len(detections):
            log.leave_aside("box(es) of a lower confidence", f"first in {file}", len(detections) - len(sure))
        if not sure:
            log.leave_aside("image(s) without such a box", f"first {file}")
        for each in sure:
            left, top_edge, width, height = map(float, each["bbox"])
            box = box_fragment(left, top_edge, width, height, whole=1)
            category = categories[str(each.get("category", 1))]
            records.append(dict(zip(_COLUMNS, (file + box, category, each["conf"]), strict=True)))
    if not records:
        raise ToorError(
            f"{path} has no box with a confidence of {least:g} or more. "
            "Give the images' folder instead, or a lower range as in --columns=only=conf:0.05..1."
        )
    return Export(as_text(path, _COLUMNS, records, options), is_curated=True)

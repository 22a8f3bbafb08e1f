"""Results in MegaDetector's output format, which Timelapse imports: lila.science/megadetector-output-format.

No model of ours tells an animal from a person, or an empty frame from one with something unknown in it. So
every image has one detection, of the category "subject", and all that we know is in its classification. A
frame without detections would be listed as empty, and perhaps deleted as that.
"""

import collections
import datetime
import functools
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from toor_tf.inputs.files.boxes import box_fractions
from toor_tf.inputs.files.decoding import upright_size
from toor_tf.inputs.files.formats.kinds import IMAGE_SUFFIX
from toor_tf.inputs.files.formats.unreadable import UnreadableImage
from toor_tf.serving.sorted_names import split_suffix
from toor_tf.storage.atomic import replacing
from toor_tf.storage.locating import split_box
from toor_tf.version import VERSION

_CATEGORY = "1"
_FAILURE = "Failure image access"  # MegaDetector's own words.
_LEAST_CONFIDENCE, _MOST_CONFIDENCE = 0.01, 0.99  # Timelapse's sliders go by hundredths.


class Finding(NamedTuple):
    """What was found in one image, which may be a box in a file."""

    name: str
    path: str
    answer: str
    by_person: bool
    known_score: float
    confidence: float  # Of the likeliest class.
    box: Sequence[float] | None  # The subject's corners, as fractions.


def _confidence(finding: Finding, unknown: str) -> float:
    """Only a person's answer has 1, so that Timelapse can select those."""
    if finding.by_person:
        return 1.0
    score = 1 - finding.known_score if finding.answer == unknown else finding.known_score * finding.confidence
    return round(min(max(score, _LEAST_CONFIDENCE), _MOST_CONFIDENCE), 3)


def _bbox(finding: Finding) -> list[float]:
    """The box that the image was given as, or else the subject's, or else the whole frame."""
    file, given = split_box(finding.path)
    corners = box_fractions(given, functools.partial(upright_size, file)) if given else finding.box
    left, top, right, bottom = (round(float(edge), 4) for edge in corners or (0, 0, 1, 1))
    return [left, top, round(right - left, 4), round(bottom - top, 4)]


def _file(name: str, path: str) -> str:
    return name.removesuffix(split_box(path)[1])


def _info(least_confidence: float) -> dict[str, Any]:
    """At these thresholds a viewer shows every answer. Left to itself, Timelapse would hide most."""
    maker, now = f"toor_tf {VERSION}", datetime.datetime.now().strftime("%Y-%m-%d %H:%M:%S")
    return {
        "detector": maker,  # By this opening `check_output` knows a file of ours.
        "format_version": "1.6",
        "detection_completion_time": now,
        "detector_metadata": {"typical_detection_threshold": 0.5, "conservative_detection_threshold": 0.25},
        "classifier": maker,
        "classification_completion_time": now,
        "classifier_metadata": {"typical_classification_threshold": math.floor(100 * least_confidence) / 100},
    }


def detection_lines(
    findings: Iterable[Finding], classes: Sequence[str], unknown: str, listed: Iterable[tuple[str, str]]
) -> Iterator[str]:
    """The JSON text, with a line for each file.

    Args:
        findings: Those of one file may lie apart.
        classes: Every answer but `unknown`.
        unknown: The answer for an image of no class.
        listed: Names and paths. An image file among them that has no finding is written as a failure.
    """
    # Unknown is first: Timelapse refuses a file whose first class has the name of a detection category.
    numbers = {name: str(number) for number, name in enumerate([unknown, *classes], 1)}
    detections, least = collections.defaultdict[str, list[str]](list), 0.5
    for finding in findings:
        of_file, confidence = detections[_file(finding.name, finding.path)], _confidence(finding, unknown)
        try:
            detection = {"category": _CATEGORY, "conf": 1.0, "bbox": _bbox(finding)}
        except UnreadableImage:  # The file has gone, whose size its box needs.
            continue
        of_file.append(json.dumps(detection | {"classifications": [[numbers[finding.answer], confidence]]}))
        least = min(least, confidence)
    for file in (_file(name, path) for name, path in listed):
        if IMAGE_SUFFIX.fullmatch(split_suffix(file)[1]):
            detections.setdefault(file, [])

    head = {
        "info": _info(least),
        "detection_categories": {_CATEGORY: "subject"},
        "classification_categories": {number: name for name, number in numbers.items()},
    }
    yield json.dumps(head).removesuffix("}") + ', "images": ['
    for place, (file, of_file) in enumerate(detections.items()):
        result = f"[{', '.join(of_file)}]" if of_file else f'null, "failure": "{_FAILURE}"'
        yield f'{"," if place else ""}\n{{"file": {json.dumps(file)}, "detections": {result}}}'
    yield "\n]}\n"


def write_detections(target: Path, lines: Iterator[str]) -> None:
    head = next(lines)  # It may take hours, and a kill meanwhile should leave no partial file.
    with replacing(target) as partial, partial.open("w", encoding="ascii") as file:
        file.write(head)
        file.writelines(lines)

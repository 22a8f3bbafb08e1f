"""Camtrap DP, the exchange format of camera traps: a table of media, and a table of observations on them."""

import bisect
import collections
import datetime
from collections.abc import Callable, Iterator
from pathlib import Path

from toor_tf.errors import ToorError
from toor_tf.inputs.files.column_choice import plain
from toor_tf.inputs.files.exports.records import Export, Record, as_text, columns_of
from toor_tf.inputs.files.request import Request
from toor_tf.inputs.files.tables.rows import DELIMITERS, declared_delimiter, read_rows
from toor_tf.storage.locating import Locator
from toor_tf.storage.text_encodings import lines

ReadText = Callable[[Path], str]
_BOX = ("bboxX", "bboxY", "bboxWidth", "bboxHeight")
_NO_CLASS = ("", "unknown", "unclassified")
_MISSING = ("", "NA", "NaN", "nan")  # As the standard's schemas list them.
_FROM_MEDIA = ("filePath", "fileName", "deploymentID", "timestamp")
_SPENT = ("observationID", "mediaID", "eventID", "observationLevel", "observationType", "scientificName")
_OTHERS = ("fileMediatype", "classificationMethod", "sequenceID", "eventStart", "eventEnd")
_FIELDS = {
    plain(name): name for name in (*_BOX, *_FROM_MEDIA, *_SPENT, *_OTHERS)
}  # However they are spelled.


def is_observations(text: str) -> bool:
    header = plain(text[:2000])
    return "observationid" in header and "observationtype" in header and "filepath" not in header


def tables_of_package(path: Path, top: Record) -> tuple[Path, Path] | None:
    """The observations and the media of a datapackage.json. None if it describes something else."""
    resources = top.get("resources")
    named = {each.get("name"): each.get("path") for each in resources} if isinstance(resources, list) else {}
    if not named.keys() >= {"observations", "media"}:
        return None
    files = [named[name] for name in ("observations", "media")]
    if not all(isinstance(file, str) and "://" not in file for file in files):
        raise ToorError(f"{path} must name one local file each for its media and its observations.")
    return path.parent / files[0], path.parent / files[1]


def camtrap_table(observations: Path, media: Path | None, read_text: ReadText, request: Request) -> Export:
    """A row for each image, or for each of its boxes. Without `media`, that table lies beside the other."""
    media = media or observations.with_name("media.csv")
    images = _records(media, read_text, ("mediaID", "filePath"))
    seen = _observations_by_medium(_records(observations, read_text, ("observationType",)), images, request)
    records = []
    for image in images:
        if not (kind := image.get("fileMediatype", "image")).startswith("image"):
            request.account.leave_aside("media that are no images", f"first {image['filePath']}, {kind}")
            continue
        own = {column: image[column] for column in _FROM_MEDIA if column in image}
        records += [each | own for each in _labeled_parts(image, seen[image["mediaID"]], request)]
    request.account.notes.append(
        f"It is a Camtrap DP package. {media.name} gives the images, and each deployment is a group. "
        "The label is a person's scientificName, or else the observationType, such as blank."
    )
    asked = set(map(plain, request.choice.names))
    columns = [name for name in columns_of(media, records) if name not in _SPENT or plain(name) in asked]
    return Export(as_text(observations, columns, records, request), is_vetted=True)


def _records(table: Path, read_text: ReadText, needed: tuple[str, ...]) -> list[Record]:
    """Each without its missing values."""
    if not (found := Locator(table.parent).find(table.name)):
        raise ToorError(
            f"{table} does not exist, and Camtrap DP needs it. Keep the package's tables together."
        )
    text = read_text(Path(found))
    first = next((line for line in lines(text) if plain(needed[0]) in plain(line)), "")
    rows = read_rows(text, declared_delimiter(text) or max(DELIMITERS, key=first.count), str(table))
    written = next((row.cells for row in rows if plain(needed[0]) in map(plain, row.cells)), [])
    header = [_FIELDS.get(plain(name), name) for name in written]
    if lacking := [column for column in needed if column not in header]:
        raise ToorError(f"{table} lacks the column {lacking[0]}, which Camtrap DP needs. Export it again.")
    records = []
    for row in (row for row in rows if row.cells != written):
        record = {
            column: cell for column, cell in zip(header, row.cells, strict=False) if cell not in _MISSING
        }
        if "mediaID" in needed and not record.keys() >= {*needed}:
            raise ToorError(f"{table}, line {row.line}: the mediaID or the filePath is blank. Fill it in.")
        records.append(record)
    return records


def _moment(text: str) -> float:
    try:
        moment = datetime.datetime.fromisoformat(text)
    except ValueError:
        raise ToorError(
            f"{text!r} is no time as Camtrap DP writes it, such as 2026-05-01T06:00:00Z. A spreadsheet may "
            "have changed it, so export the package again."
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()


def _observations_by_medium(
    observations: list[Record], images: list[Record], request: Request
) -> dict[str, list[Record]]:
    """An observation of a whole event counts for those of its images that have none of their own."""
    own: dict[str, list[Record]] = collections.defaultdict(list)
    of_events: dict[str, list[Record]] = collections.defaultdict(list)
    known = {image["mediaID"] for image in images}
    if len(known) < len(images):
        raise ToorError("The package's media do not each have a mediaID of their own. Export it again.")
    has_events = any("mediaID" not in observation for observation in observations)
    members = _event_members(images if has_events else [])
    for observation in observations:
        if observation.get("classificationMethod") == "machine" and "label" not in request.choice.roles:
            request.account.leave_aside(
                "observation(s) by a machine", observation.get("observationID", "no id")
            )
            continue
        by_medium = "mediaID" in observation
        media = known & {observation["mediaID"]} if by_medium else members(observation)
        if not media:
            request.account.leave_aside(
                "observation(s) of no listed image", observation.get("observationID", "no id")
            )
        for medium in media:
            (own if by_medium else of_events)[medium].append(observation)
    if count := len(of_events.keys() - own.keys()):
        request.account.notes.append(
            f"{count:,} image(s) take the label of their event, though some of its frames may be empty."
        )
    return collections.defaultdict(list, of_events | own)


def _event_members(images: list[Record]) -> Callable[[Record], set[str]]:
    """Finds an event's media: by an id that they share, or by the deployment and the time."""
    by_id, by_time = collections.defaultdict(set), collections.defaultdict(list)
    for image in images:
        if event := image.get("eventID") or image.get("sequenceID"):
            by_id[event].add(image["mediaID"])
        if "timestamp" in image:
            by_time[image.get("deploymentID")].append((_moment(image["timestamp"]), image["mediaID"]))
    for timeline in by_time.values():
        timeline.sort()

    def members(observation: Record) -> set[str]:
        if shared := by_id.get(observation.get("eventID") or observation.get("sequenceID")):
            return shared
        if not observation.keys() >= {"eventStart", "eventEnd"}:
            return set()
        timeline = by_time[observation.get("deploymentID")]
        start = bisect.bisect_left(timeline, _moment(observation["eventStart"]), key=lambda each: each[0])
        end = bisect.bisect_right(timeline, _moment(observation["eventEnd"]), key=lambda each: each[0])
        return {medium for _, medium in timeline[start:end]}

    return members


def _label(observation: Record) -> str:
    """An animal that nobody has named could be of any of the classes, so it has no label."""
    kind = observation.get("observationType", "")
    return observation.get("scientificName") or ("" if kind in (*_NO_CLASS, "animal") else kind)


def _labeled_parts(image: Record, observations: list[Record], request: Request) -> Iterator[Record]:
    """The image's boxes, or else the whole of it. One that shows several classes has no label."""
    by_box = collections.defaultdict(list)
    for observation in observations:
        by_box[tuple(map(observation.get, _BOX))].append(observation)
    boxes = [alike for box, alike in by_box.items() if all(box)]
    for alike in boxes or [observations]:
        chosen = next(filter(None, (request.choice.column_for("label", list(each)) for each in alike)), None)
        labels = {each.get(chosen, "") if chosen else _label(each) for each in alike}
        if len(labels - {""}) > 1:
            request.account.leave_aside(
                "label(s) of images with several classes", f"first {image['filePath']}"
            )
        first = next((each for each in alike if (chosen in each if chosen else _label(each))), {})
        record = {
            key: value for key, value in (first or (alike or [{}])[0]).items() if boxes or key not in _BOX
        }
        yield record | {chosen or "label": next(iter(labels - {""})) if len(labels - {""}) == 1 else ""}

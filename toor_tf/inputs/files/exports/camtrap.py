"""Camtrap DP, the exchange format of camera traps: a table of media, and a table of observations on them."""

import bisect
import collections
import datetime
import json
import re
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

from toor_tf.errors import ToorError
from toor_tf.inputs.files.exports.parquet import open_parquet
from toor_tf.inputs.files.exports.records import Export, Record, as_text, columns_of
from toor_tf.inputs.files.labels import labels_named
from toor_tf.inputs.files.read_log import some
from toor_tf.inputs.files.read_options import ReadOptions, plain
from toor_tf.inputs.files.tables.table import find_delimiter, read_rows, table_text
from toor_tf.shell import quoted
from toor_tf.storage.locating import Locator

_BOX = ("bboxX", "bboxY", "bboxWidth", "bboxHeight")
_NO_CLASS = ("", "unknown", "unclassified")
_MISSING = ("", "NA", "NaN", "nan")  # As the standard's schemas list them.
_FROM_MEDIA = ("filePath", "fileName", "deploymentID", "timestamp")
_SPENT = ("observationID", "mediaID", "eventID", "observationLevel", "observationType", "scientificName")
_OTHERS = ("fileMediatype", "classificationMethod", "sequenceID", "eventStart", "eventEnd", "taxonRank")
_FIELDS = {plain(name): name for name in (*_BOX, *_FROM_MEDIA, *_SPENT, *_OTHERS)}  # By any spelling.
_TABLE_SUFFIXES = (".csv", ".csv.gz", ".parquet")
_RANKS = ("kingdom", "phylum", "class", "order", "family", "genus", "species", "subspecies")
_LATIN_NAME = re.compile(r"[A-Z][a-z]+( [a-z-]+){0,2}")


def are_observations(header: Collection[str]) -> bool:
    keys = set(map(plain, header))
    return {"observationid", "observationtype"} <= keys and "filepath" not in keys


def _resources(package: Record) -> dict[str, object]:
    resources = package.get("resources")
    return {each.get("name"): each.get("path") for each in resources} if isinstance(resources, list) else {}


def is_package(top: Record) -> bool:
    return _resources(top).keys() >= {"observations", "media"}


def read_package(path: Path, package: Record, options: ReadOptions) -> Export:
    """From the content of a datapackage.json."""
    files = [_resources(package)[name] for name in ("observations", "media")]
    if not all(isinstance(file, str) and "://" not in file for file in files):
        raise ToorError(f"{path} must name one local file each for its media and its observations.")
    observations, media = (path.parent / str(file) for file in files)
    return _table(observations, media, package, options)


def read_observations(path: Path, options: ReadOptions) -> Export:
    """From the table of observations, with the rest of the package beside it."""
    locator = Locator(path.parent)
    media = next(filter(locator.is_file, (f"media{suffix}" for suffix in _TABLE_SUFFIXES)), "media.csv")
    described = locator.find("datapackage.json")
    package = json.loads(table_text(Path(described), options.encoding)) if described else {}
    return _table(path, path.with_name(media), package, options)


def _table(observations: Path, media: Path, package: Record, options: ReadOptions) -> Export:
    """A row for each image, or for each of its boxes."""
    images = _records(media, ("mediaID", "filePath"), options)
    seen = _observations_by_medium(_records(observations, ("observationType",), options), images, options)
    if "label" not in options.columns.roles:
        _drop_higher_taxa([each for alike in seen.values() for each in alike], package, options)
    records = []
    for image in images:
        if not (kind := image.get("fileMediatype", "image")).startswith("image"):
            options.log.leave_aside("media that are no images", f"first {image['filePath']}, {kind}")
            continue
        own = {column: image[column] for column in _FROM_MEDIA if column in image}
        records += [each | own for each in _labeled_parts(image, seen[image["mediaID"]], options)]
    options.log.notes.append(
        f"It is a Camtrap DP package. {media.name} gives the images, and each deployment is a group. "
        "The label is a person's scientificName, or else the observationType, such as blank."
    )
    asked = set(map(plain, options.columns.names))
    columns = [name for name in columns_of(media, records) if name not in _SPENT or plain(name) in asked]
    return Export(as_text(observations, columns, records, options), is_curated=True)


def _rows(table: Path, needed: str, options: ReadOptions) -> Iterator[tuple[int, list[str]]]:
    """The line and the cells of each row of a table in text or in Parquet."""
    if table.suffix.lower() == ".parquet":
        with open_parquet(table) as parquet:
            yield 1, parquet.columns
            for line, record in enumerate(parquet.records, 2):
                yield line, ["" if value is None else str(value) for value in record.values()]
    else:
        text = table_text(table, options.encoding)
        delimiter = find_delimiter(text, lambda _: False, [plain(needed)])
        yield from ((row.line, row.cells) for row in read_rows(text, delimiter, str(table)))


def _records(table: Path, needed: tuple[str, ...], options: ReadOptions) -> list[Record]:
    """Each without its missing values."""
    if not (found := Locator(table.parent).find(table.name)):
        raise ToorError(
            f"{table} does not exist, and Camtrap DP needs it. Keep the package's tables together."
        )
    rows = _rows(Path(found), needed[0], options)
    written = next((cells for _, cells in rows if plain(needed[0]) in map(plain, cells)), [])
    header = [_FIELDS.get(plain(name), name) for name in written]
    if lacking := [column for column in needed if column not in header]:
        raise ToorError(f"{table} lacks the column {lacking[0]}, which Camtrap DP needs. Export it again.")
    records = []
    for line, cells in rows:
        record = {column: cell for column, cell in zip(header, cells, strict=False) if cell not in _MISSING}
        if "mediaID" in needed and not record.keys() >= {*needed}:
            raise ToorError(f"{table}, line {line}: the mediaID or the filePath is blank. Fill it in.")
        if cells != written:
            records.append(record)
    return records


def _rank(name: str, taxon: Record) -> int | None:
    """From the kingdom down. Where none is stated, a Latin name of one word is a genus or anything above."""
    if (stated := str(taxon.get("taxonRank")).lower()) in _RANKS:
        return _RANKS.index(stated)
    if not _LATIN_NAME.fullmatch(name):
        return None
    return _RANKS.index("genus") + name.count(" ") if " " in name else 0


def _may_hold(upper: str, lower: str, taxa: dict[str, Record]) -> bool:
    """Few packages give a taxon's family or order. Without them, any higher taxon may hold any lower one."""
    above, below = _rank(upper, taxa[upper]), _rank(lower, taxa[lower])
    if above is None or below is None or above >= below:
        return False
    if _RANKS[above] in ("genus", "species"):
        return lower.startswith(f"{upper} ")
    return taxa[lower].get(_RANKS[above]) in (upper, None, "")


def _drop_higher_taxa(observations: list[Record], package: Record, options: ReadOptions) -> None:
    """Beside two kinds of duck, "some bird" is no class, since it may be either of them."""
    listed = {each.get("scientificName"): each for each in package.get("taxonomic") or ()}
    named = {each["scientificName"]: each for each in observations if "scientificName" in each}
    taxa = {name: each | listed.get(name, {}) for name, each in named.items()}
    higher = {upper for upper in taxa if any(_may_hold(upper, lower, taxa) for lower in taxa)}
    higher -= {*labels_named(options.class_labels, higher), *options.known_classes}
    for observation in observations:
        if observation.get("scientificName") in higher:
            observation["scientificName"], observation["observationType"] = "", "animal"
    if names := sorted(higher):
        options.log.notes.append(
            f"A taxon that may hold another labeled one is no label: {some(names)}. "
            f"{quoted(f'--class_labels={names[0]}')} makes it a class."
        )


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
    observations: list[Record], images: list[Record], options: ReadOptions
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
        if observation.get("classificationMethod") == "machine" and "label" not in options.columns.roles:
            options.log.leave_aside("observation(s) by a machine", observation.get("observationID", "no id"))
            continue
        by_medium = "mediaID" in observation
        media = known & {observation["mediaID"]} if by_medium else members(observation)
        if not media:
            options.log.leave_aside(
                "observation(s) of no listed image", observation.get("observationID", "no id")
            )
        for medium in media:
            (own if by_medium else of_events)[medium].append(observation)
    if count := len(of_events.keys() - own.keys()):
        options.log.notes.append(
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


def _labeled_parts(image: Record, observations: list[Record], options: ReadOptions) -> Iterator[Record]:
    """The image's boxes, or else the whole of it. One that shows several classes has no label."""
    by_box = collections.defaultdict(list)
    for observation in observations:
        by_box[tuple(map(observation.get, _BOX))].append(observation)
    boxes = [alike for box, alike in by_box.items() if all(box)]
    for alike in boxes or [observations]:
        chosen = next(filter(None, (options.columns.column_for("label", list(each)) for each in alike)), None)
        labels = {each.get(chosen, "") if chosen else _label(each) for each in alike}
        if len(labels - {""}) > 1:
            options.log.leave_aside("label(s) of images with several classes", f"first {image['filePath']}")
        first = next((each for each in alike if (chosen in each if chosen else _label(each))), {})
        record = {
            key: value for key, value in (first or (alike or [{}])[0]).items() if boxes or key not in _BOX
        }
        yield record | {chosen or "label": next(iter(labels - {""})) if len(labels - {""}) == 1 else ""}

"""The XML of "CVAT for images"."""

from pathlib import Path
from xml.parsers import expat

from toor_tf.errors import ToorError
from toor_tf.inputs.files.exports.limits import check_depth
from toor_tf.inputs.files.exports.records import Record, in_image_folder


def _without_box(shape: dict[str, str]) -> Record:
    """A tag's or an outline's label, which is that of the whole image."""
    return {key: shape[key] for key in ("label", "points", "rle") if key in shape}


def read_cvat(path: Path) -> list[Record] | None:
    """None if the XML is of another kind."""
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
    return in_image_folder(path, records, ["images"]) or None

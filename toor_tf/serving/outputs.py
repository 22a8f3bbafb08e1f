"""The files that commands write for the user: which ones must never be overwritten, and `predict`'s table."""

import contextlib
import glob
import json
import os
import re
import tempfile
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.inputs.files.formats.kinds import IMAGE_SUFFIX, starts_like_image
from toor_tf.inputs.files.vanishing import InputVanished
from toor_tf.serving.sorted_folder import RECORD, is_same_file
from toor_tf.serving.sorted_names import split_suffix
from toor_tf.storage.atomic import PARTIAL_SUFFIX
from toor_tf.storage.locating import expand_home, split_box
from toor_tf.storage.pool_table import SUBJECT_COLUMNS
from toor_tf.storage.spreadsheet import write_csv

if TYPE_CHECKING:
    from toor_tf.serving.trained_classifier import Prediction

_RUN_FILES = {
    *("run.json", "result.json", "flags.cfg", "report.html", "checkpoints", "tensorboard", ".lock"),
    *("pool.csv", "label_next.csv", "label_issues.csv", "check_next.csv", "counts.csv"),
    *("backbone", "backbone.json", "backbone.keras"),
}
_OPENING_BYTES = 2**16
_WORKBOOK_OR_PARQUET = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")
_SAVED_COLUMN = re.compile(r"saved 20\S+z")
_OUR_JSON = re.compile(r'{\s*("format_version"|"info": {"detector": "toor_tf)')
_FIRST_COLUMNS = ("image", "answer", "class_name", "confidence", "known_score")
_MOST_LISTED_IN_FULL = 20
_USUALLY_STRANGE = 0.05  # New images from the pool's own source stay well under this share.
_SECONDS_UNTIL_LITTER = 5  # A partial table that is younger may be one that another process is writing.


def check_output(output: str | Path, inputs: Iterable[str | Path] = ()) -> None:
    """Refuses an `output` that can't be written, or that would overwrite something that is no output.

    That is one of `inputs`, which may be boxes too; an image; a file of a run, a model or a project; or a
    manifest or an answers file, whether or not this command reads it.
    """
    path = expand_home(output)
    if path.is_dir():
        raise ToorError(f"--output={output} is a folder. Give a file name.")
    if path.exists() and not path.is_file():  # A pipe or a device.
        return
    real = path.resolve()
    if what := _reserved_as(path.absolute()) or _reserved_as(real) or _what_lies_at(path, inputs):
        raise ToorError(f"--output={output} would overwrite {what}. Give another name.")
    folder = next(parent for parent in real.parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise ToorError(
            f"--output={output} can't be written, as {folder} is no writable folder. Give another."
        )


def _reserved_as(path: Path) -> str | None:
    """What a file at this path is, going by what lies around it. It need not exist."""
    if any(path.with_name(f".{name}.project").exists() for name in (path.name, path.stem)):
        return "the answers of a project"
    if path.name == RECORD:
        return "the record of a sorted folder"
    for folder in path.parents:
        below = path.relative_to(folder).parts[0].lower()
        if folder.name.startswith(".") and folder.suffix == ".project":
            return "a file of a project"
        if (folder / "saved_model.pb").exists() and (path.exists() or below == "variables"):
            return f"a file of the model in {folder}"
        if (folder / "run.json").exists() and (below in _RUN_FILES or below.endswith(".npz")):
            return f"a file of the run in {folder}"
    return None


def _what_lies_at(path: Path, inputs: Iterable[str | Path]) -> str | None:
    if not path.exists():
        return None
    if any(is_same_file(str(path), split_box(str(expand_home(each)))[0]) for each in inputs):
        return "an input of this command"
    if starts_like_image(path):
        return "an image"
    with path.open("rb") as file:
        opening = file.read(_OPENING_BYTES)
    if opening.startswith(_WORKBOOK_OR_PARQUET):
        return "a workbook, a table or an archive that this command did not write"
    return "a manifest or an answers file" if _is_manifest(opening) else None


def _is_manifest(opening: bytes) -> bool:
    """Whether this is text that names images, or has a column for them, other than a table of `predict`."""
    text = opening.replace(b"\0", b"").decode("ascii", "ignore").lower()  # Whatever its encoding is.
    header, *rows = ([cell.strip() for cell in re.split(r'[,;\t|"#]', line)] for line in text.split("\n"))
    if "label" in header or any(map(_SAVED_COLUMN.fullmatch, header)):
        return True
    if {"image", "class_name", "confidence", "known_score"} <= set(header) or _OUR_JSON.match(text):
        return False
    cells = (cell for row in (header, *rows) for cell in row)
    return "path" in header or any(
        cell.isprintable() and IMAGE_SUFFIX.fullmatch(split_suffix(cell)[1]) for cell in cells
    )


def table_header(top: int, others: Iterable[str], *, has_boxes: bool, sorts: bool) -> list[str]:
    """One of the manifest's `others` columns that has the name of one of ours gets "input_" before it."""
    runners_up = (f"{name}_{rank}" for rank in range(2, top + 1) for name in ("class_name", "confidence"))
    header = [*_FIRST_COLUMNS, *runners_up, *(SUBJECT_COLUMNS if has_boxes else ())]
    header += ["sorted_as"] if sorts else []
    for name in others:
        while name.casefold() in map(str.casefold, header):
            name = f"input_{name}"
        header.append(name)
    return header


def table_row(prediction: "Prediction", classes: Sequence[str], top: int) -> list[Any]:
    """The runners-up are the likeliest classes other than class_name."""
    cells = [getattr(prediction, name) for name in _FIRST_COLUMNS]
    if top > 1:
        order = np.argsort(-prediction.probabilities, kind="stable")[:top]
        for index in [index for index in order if classes[index] != prediction.class_name][: top - 1]:
            cells += [classes[index], float(prediction.probabilities[index])]
    return cells


def write_table(output: Path, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """The rows may take hours, so they wait in a file without a name, of which a kill leaves nothing.

    Raises:
        InputVanished: From `rows`. The rows so far are then written under a name that says so.
    """
    if output.exists() and not output.is_file():  # A pipe or a device.
        write_csv(output, columns, rows)
        return
    output.parent.mkdir(parents=True, exist_ok=True)
    for litter in output.parent.glob(f".{glob.escape(output.name)}.*{PARTIAL_SUFFIX}"):
        with contextlib.suppress(OSError):
            if time.time() - litter.stat().st_mtime > _SECONDS_UNTIL_LITTER:
                litter.unlink()
    with tempfile.TemporaryFile("w+", encoding="ascii", dir=output.parent) as waiting:

        def write_to(target: Path) -> None:
            waiting.seek(0)
            write_csv(target, columns, map(json.loads, waiting))

        try:
            for cells in rows:
                waiting.write(json.dumps(cells) + "\n")
        except InputVanished as error:
            incomplete = output.with_name(f"{output.stem}.incomplete{output.suffix}")
            write_to(incomplete)
            raise InputVanished(f"{error} The rows so far are in {incomplete}.") from error
        write_to(output)


def tally(counts: Mapping[str, int], answers: Sequence[str]) -> str:
    """How many images got each of `answers`. Of many classes, those without an image share a line."""
    total = sum(counts.values())
    shown = [name for name in answers if counts.get(name) or len(answers) <= _MOST_LISTED_IN_FULL]
    width, digits = max(map(len, shown), default=0), len(f"{total:,}")
    lines = [f"{total:,} image{'' if total == 1 else 's'}:"]
    for name in shown:
        count = counts.get(name, 0)
        lines.append(f"  {name:<{width}}  {count:>{digits},}  {count / max(total, 1):>4.0%}")
    if empty := len(answers) - len(shown):
        lines.append(f"  and no image in {empty:,} more")
    return "\n".join(lines)


def strange_share(strange: int, total: int) -> str:
    """How many images the guard stopped, and what to do if that is more than chance."""
    line = f"Unlike the pool and the labels: {strange:,} of {total:,} ({strange / max(total, 1):.1%})."
    if strange > _USUALLY_STRANGE * total:
        line += (
            " The model calls these unknown, with a known_score of 0. If they may show your classes, add such"
            " images to the pool and train again."
        )
    return line

"""The table that `predict` writes, and the tally that it ends with."""

import contextlib
import glob
import json
import tempfile
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from toor_tf.inputs.files.vanishing import InputVanished
from toor_tf.serving.prediction import Prediction
from toor_tf.storage.atomic import PARTIAL_SUFFIX
from toor_tf.storage.spreadsheet import write_csv

_FIRST_COLUMNS = ("image", "class_name", "confidence", "known_score")
_MOST_LISTED_IN_FULL = 20
_SECONDS_UNTIL_LITTER = 5  # A partial table that is younger may be one that another process is writing.


def header(top: int, *, sorts: bool) -> list[str]:
    """Newer columns come last, so that programs which count columns keep working."""
    runners_up = (f"{name}_{rank}" for rank in range(2, top + 1) for name in ("class_name", "confidence"))
    return [*_FIRST_COLUMNS, *runners_up, "answer", *(["sorted_as"] if sorts else [])]


def row(prediction: Prediction, classes: Sequence[str], top: int) -> list[Any]:
    """The runners-up are the likeliest classes other than class_name."""
    cells = list(prediction[: len(_FIRST_COLUMNS)])
    if top > 1:
        order = np.argsort(-prediction.probabilities, kind="stable")[:top]
        for index in [index for index in order if classes[index] != prediction.class_name][: top - 1]:
            cells += [classes[index], float(prediction.probabilities[index])]
    return [*cells, prediction.answer]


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

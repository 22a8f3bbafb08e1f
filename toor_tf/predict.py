"""Classifies an image, a folder tree or a manifest with an exported model.

python -m toor_tf.predict --model=saved_models/NAME --images=photos --output=out.csv
"""

import logging
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from absl import flags

from toor_tf.cli import command, model_flags
from toor_tf.config.local_paths import refuse_urls
from toor_tf.errors import ToorError
from toor_tf.inputs.files.listing import list_images
from toor_tf.serving.sorting import Sorter, checked_folder
from toor_tf.storage.locating import expand_home
from toor_tf.storage.spreadsheet import write_csv, write_rows

if TYPE_CHECKING:
    from toor_tf.serving.prediction import Prediction

_LOG = logging.getLogger("toor_tf.predict")  # As a command, this module's name is __main__.
_OUTPUT = flags.DEFINE_string("output", None, "The CSV file to write. Default: standard output.")
_TOP = flags.DEFINE_integer("top", 1, "Answers per image: adds class_name_2, confidence_2... Default: 1.")
_SORT_INTO = flags.DEFINE_string(
    "sort_into", None, "Also copy each image to its class's folder in this folder. Implies --unknown."
)
_COLUMNS = ("image", "class_name", "confidence", "known_score")


def _header(top: int) -> list[str]:
    ranks = range(2, top + 1)
    return [*_COLUMNS, *(f"{name}_{rank}" for rank in ranks for name in ("class_name", "confidence"))]


def _runners_up(prediction: "Prediction", classes: Sequence[str], count: int) -> list[Any]:
    """The likeliest classes other than the answer. After "unknown", the likeliest of all comes first."""
    if not count:
        return []
    order = np.argsort(-prediction.probabilities, kind="stable")[: count + 1]
    others = [index for index in order if classes[index] != prediction.class_name][:count]
    return [cell for index in others for cell in (classes[index], prediction.probabilities[index])]


def _rows(
    predictions: Iterable["Prediction"], classes: Sequence[str], top: int, sorter: Sorter | None
) -> Iterator[list[Any]]:
    for prediction in predictions:
        if sorter:
            sorter.add(prediction.image, prediction.class_name)
        yield [*prediction[: len(_COLUMNS)], *_runners_up(prediction, classes, top - 1)]


def _sort_folder(options: dict[str, Any]) -> Path | None:
    if _SORT_INTO.value is None:
        return None
    folder = checked_folder(_SORT_INTO.value, model_flags.IMAGES.value)
    if not options["unknown"]:
        raise ToorError("--unknown_name is empty, but --sort_into names a folder after it. Give a name.")
    if _OUTPUT.value and expand_home(_OUTPUT.value).resolve() == folder:
        raise ToorError(f"--output and --sort_into are both {_OUTPUT.value}. Give --output another name.")
    return folder


def main(_: list[str]) -> None:
    refuse_urls(sort_into=_SORT_INTO.value)
    if _TOP.value < 1:
        raise ToorError(f"--top={_TOP.value} is out of range: it must be at least 1.")
    images = model_flags.IMAGES.value
    options = model_flags.answer_options(unknown=_SORT_INTO.value is not None)
    folder = _sort_folder(options)
    to_stdout = _OUTPUT.value in (None, "-", "/dev/stdout")
    if to_stdout:
        command.keep_stdout_clear()
    model = model_flags.load_model(_OUTPUT.value)
    predictions = model.predict(images, **options)
    sorter = None
    if folder:
        listing = list_images(images, labels="ignored", encoding=options["encoding"])
        sorter = Sorter(folder, [options["unknown"], *model.classes], listing)
    top = min(_TOP.value, len(model.classes))
    rows = _rows(predictions, model.classes, top, sorter)
    if to_stdout:
        write_rows(sys.stdout, _header(top), rows)
    else:
        write_csv(expand_home(str(_OUTPUT.value)), _header(top), rows)
        print(f"Wrote {_OUTPUT.value}")
    if sorter:
        _LOG.info(
            "Copied %d image(s) into %s; %d were there already.\nThose with a known_score under %.2f count "
            "as unknown. For purer class folders that miss more, give a lower --keep_known, such as 0.7.",
            *(sorter.copied, _SORT_INTO.value, sorter.already_there),
            model.known_cut(options.get("keep_known")),
        )


if __name__ == "__main__":
    command.run(main)

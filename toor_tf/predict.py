"""Classifies an image, a folder tree or a manifest with an exported model.

  python -m toor_tf.predict --images=photos --output=out.csv --sort_into=sorted     (with the newest model)
  python -m toor_tf.predict --model=saved_models/NAME --images=photos --output=out.csv

The column `answer` holds a class or "unknown". If it is stopped, the same command goes on where it was.
"""

import collections
import dataclasses
import logging
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from absl import flags

from toor_tf.cli import command, model_flags
from toor_tf.config.local_paths import refuse_urls
from toor_tf.config.shard import Shard
from toor_tf.errors import ToorError
from toor_tf.inputs.files.image_loader import report_skipped
from toor_tf.inputs.files.listing import Listing, list_images
from toor_tf.serving import prediction_table
from toor_tf.serving.sorting import Sorter, checked_folder
from toor_tf.storage.locating import expand_home, typed_path
from toor_tf.storage.spreadsheet import write_rows

if TYPE_CHECKING:
    from toor_tf.serving.trained_classifier import TrainedClassifier

_LOG = logging.getLogger("toor_tf.predict")  # As a command, this module's name is __main__.
_OUTPUT = flags.DEFINE_string("output", None, "The CSV file to write. Default: standard output.")
_TOP = flags.DEFINE_integer("top", 1, "Classes per image: adds class_name_2, confidence_2... Default: 1.")
_SORT_INTO = flags.DEFINE_string(
    "sort_into", None, "Also copy each image to the folder of its answer in this folder. Implies --unknown."
)
_KEEP_FOLDERS = flags.DEFINE_bool("keep_folders", False, "When sorting, keep the sub-folders of --images.")
_LINK = flags.DEFINE_bool("link", False, "When sorting, make links, which take no space, and not copies.")
_SHARD = flags.DEFINE_string(
    "shard",
    None,
    "Classify only this part of --images: 0/16 is the first of 16. Its number is added to --output's name.",
)


def _sort_folder() -> Path | None:
    if _SORT_INTO.value is None:
        if given := [flag.name for flag in (_KEEP_FOLDERS, _LINK) if flag.value]:
            raise ToorError(f"--{given[0]} says how to sort. Give --sort_into=FOLDER too.")
        return None
    folder = checked_folder(_SORT_INTO.value, model_flags.IMAGES.value)
    if model_flags.UNKNOWN_NAME.value == "":
        raise ToorError("--unknown_name is empty, but --sort_into names a folder after it. Give a name.")
    if _OUTPUT.value and expand_home(_OUTPUT.value).resolve() == folder:
        raise ToorError(f"--output and --sort_into are both {_OUTPUT.value}. Give --output another name.")
    return folder


def _sorter(folder: Path, model: "TrainedClassifier", listing: Listing) -> Sorter:
    images = model_flags.IMAGES.value
    if _LINK.value and Path(listing.source).is_dir() and not typed_path(images).is_dir():
        raise ToorError(f"--link can't point into the archive {images}. Unpack it, or leave out --link.")
    answers = [model_flags.unknown_name(model), *model.classes]
    return Sorter(folder, answers, listing, link=_LINK.value, keep_folders=_KEEP_FOLDERS.value)


def _report_sorting(sorter: Sorter) -> None:
    report_skipped(sorter.skipped, "--sort_into", most=len(sorter.skipped))
    done = f"{'Linked' if _LINK.value else 'Copied'} {sorter.copied:,} image(s) into {_SORT_INTO.value}"
    _LOG.info("%s%s.", done, f"; {sorter.already_there:,} were there already" if sorter.already_there else "")


def main(_: list[str]) -> None:
    refuse_urls(sort_into=_SORT_INTO.value)
    if _TOP.value < 1:
        raise ToorError(f"--top={_TOP.value} is out of range: it must be at least 1.")
    folder, shard = _sort_folder(), None if _SHARD.value is None else Shard.parse(_SHARD.value)
    to_stdout = _OUTPUT.value in (None, "-", "/dev/stdout")
    if to_stdout:
        command.keep_stdout_clear()
    command.stop_on_termination()
    model = model_flags.load_model(_OUTPUT.value)
    listing = list_images(
        model_flags.IMAGES.value,
        labels="ignored",
        rules=model.decoding,
        cache_dir=model.cache_dir,
        **model_flags.reading_options(),
    )
    options = model_flags.answer_options(model, unknown=folder is not None)
    unknown = model_flags.unknown_name(model)
    own = listing.where(shard.marks(len(listing))) if shard else listing
    if shard and shard.number:  # What the listing itself left out is reported once, by the first shard.
        own = dataclasses.replace(own, skipped=())
    predictions = model.predict(own, **options) if own or not shard else iter(())
    sorter = _sorter(folder, model, listing) if folder else None
    top, counts = min(_TOP.value, len(model.classes)), collections.Counter[str]()

    def rows() -> Iterator[list[Any]]:
        for prediction in predictions:
            if prediction.answer not in model.classes:
                prediction.answer = unknown
            counts[prediction.answer] += 1
            cells = prediction_table.row(prediction, model.classes, top)
            if sorter and folder:
                copy = sorter.add(prediction.image, prediction.answer)
                cells.append(
                    copy and (expand_home(str(_SORT_INTO.value)) / Path(copy).relative_to(folder)).as_posix()
                )
            yield cells

    header = prediction_table.header(top, sorts=sorter is not None)
    if to_stdout:
        write_rows(sys.stdout, header, rows())
        sys.stdout.flush()
    else:
        output = shard.file_for(Path(str(_OUTPUT.value))) if shard else _OUTPUT.value
        prediction_table.write_table(expand_home(str(output)), header, rows())
        _LOG.info("Wrote %s", output)
    if sorter:
        _report_sorting(sorter)
    _LOG.info("%s", prediction_table.tally(counts, [*model.classes, unknown]))


if __name__ == "__main__":
    command.run(main)

"""Classifies an image, a folder tree or a manifest with an exported model.

  python -m toor_tf.predict --images=photos --output=out.csv --sort_into=sorted     (with the newest model)
  python -m toor_tf.predict --model=saved_models/NAME --images=photos --output=out.csv

The column `answer` holds a class or "unknown". If it is stopped, the same command goes on where it was.
An --output that ends in .json gets MegaDetector's format, which Timelapse imports.
"""

import collections
import dataclasses
import logging
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from absl import flags

from toor_tf.cli import command, model_flags
from toor_tf.config.local_paths import refuse_urls
from toor_tf.config.shard import Shard
from toor_tf.errors import ToorError
from toor_tf.frozen.solver.decision import STRANGE_SCORE
from toor_tf.inputs.files.listing import Listing, list_images, other_columns
from toor_tf.inputs.files.vanishing import InputVanished
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.task import unknown_word
from toor_tf.project.class_names import NONE_OF_THEM
from toor_tf.project.model_project import ModelProject, project_of_model, run_settings
from toor_tf.project.outputs import check_is_no_input
from toor_tf.serving import outputs
from toor_tf.serving.detections import Finding, detection_lines, write_detections
from toor_tf.serving.sorting import check_class_folders, checked_folder, sort_files
from toor_tf.serving.trained_classifier import OnDemandClassifier, PeoplesAnswers, Prediction
from toor_tf.storage.locating import expand_home, typed_path
from toor_tf.storage.spreadsheet import write_rows

_LOG = logging.getLogger("toor_tf.predict")  # As a command, this module's name is __main__.
_OUTPUT = flags.DEFINE_string(
    "output",
    None,
    "The CSV file to write, or a .json file for MegaDetector's format. Default: standard output.",
)
_TOP = flags.DEFINE_integer("top", 1, "Classes per image: adds class_name_2, confidence_2... Default: 1.")
_SORT_INTO = flags.DEFINE_string(
    "sort_into",
    None,
    "Also keep a copy of each image in this folder, by its answer. Implies --unknown.",
)
_KEEP_FOLDERS = flags.DEFINE_bool("keep_folders", False, "When sorting, keep the sub-folders of --images.")
_LINK = flags.DEFINE_bool("link", False, "When sorting, make links, which take no space, and not copies.")
_ANSWERS = flags.DEFINE_string(
    "answers",
    None,
    "A project, whose answers overrule the model. Default: the model's own, if it lies nearby.",
)
_SHARD = flags.DEFINE_string(
    "shard",
    None,
    "Classify only this part of --images: 0/16 is the first of 16. Its number is added to --output's name.",
)
_SAID = "\0"  # Marks a person's answer, whose class has its present name already.


class _Predicted(NamedTuple):
    prediction: Prediction
    path: str
    content: int  # The file's content key.
    box: Sequence[float] | None
    by_person: bool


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


def _output(shard: Shard | None) -> Path | None:
    """None for standard output."""
    if _OUTPUT.value in (None, "-", "/dev/stdout"):
        return None
    refuse_urls(output=_OUTPUT.value)
    output = expand_home(str(_OUTPUT.value))
    return shard.file_for(output) if shard else output


def _peoples_answers(model: OnDemandClassifier, project: ModelProject | None) -> PeoplesAnswers:
    """They are laid over the model's verdicts, in the table and the folders."""
    names = project.names if project else {name: name for name in model.classes}
    names = names | {unknown_word(model.classes): NONE_OF_THEM}

    def said(images: ImageSet) -> list[str | None]:
        present = project.said(images) if project else [None] * len(images)
        # If the project made the model, the answers that only the model has were undone.
        if not (project and project.made_the_model):
            earlier = (names.get(name or "") for name in model.answers_in_training(images))
            present = [now or then for now, then in zip(present, earlier, strict=True)]
        return [name and _SAID + name for name in present]

    return said


def _part(listing: Listing, shard: Shard) -> Listing:
    """What the listing itself left out is reported once, by the first shard."""
    part = listing.where(shard.marks(len(listing)))
    return dataclasses.replace(part, skipped=()) if shard.number else part


def _finding(each: _Predicted) -> Finding:
    image, _, confidence, known_score, _, answer = each.prediction
    return Finding(image, each.path, answer, each.by_person, known_score, confidence, each.box)


def _predictions(
    model: OnDemandClassifier,
    project: ModelProject | None,
    listing: Listing,
    unknown: str,
    *,
    sorts: bool,
) -> Iterator[_Predicted]:
    options = model_flags.answer_options(model, unknown=sorts)
    if not listing:
        return
    names = {unknown_word(model.classes): unknown, unknown: unknown} | (project.names if project else {})

    def present_name(name: str) -> str:
        name = name.removeprefix(_SAID) if name.startswith(_SAID) else names.get(name, name)
        return unknown if name == NONE_OF_THEM else name

    for images, predictions in model.predict_batches(listing, _peoples_answers(model, project), **options):
        contents = images.contents().tolist()
        for prediction, path, content in zip(predictions, images.locations, contents, strict=True):
            answer, class_name = map(present_name, (prediction.answer, prediction.class_name))
            yield _Predicted(
                prediction._replace(answer=answer, class_name=class_name),
                path,
                content,
                prediction.box,
                prediction.answer.startswith(_SAID),
            )


def _sort(
    folder: Path,
    listing: Listing,
    predicted: Sequence[_Predicted],
    classes: Sequence[str],
    project: ModelProject | None,
) -> dict[str, str]:
    """Returns the path of each image's copy, beginning as --sort_into was typed."""
    result = sort_files(
        folder,
        listing,
        {each.prediction.image: each.prediction.answer for each in predicted},
        link=_LINK.value,
        keep_folders=_KEEP_FOLDERS.value,
        classes=classes,
        contents={each.prediction.image: each.content for each in predicted},
        archived=project.archived(classes[0]) if project else None,
        renamed=project.answers.classes.renames if project else None,
    )
    if project:
        project.note_sort(
            model_flags.IMAGES.value, folder, link=_LINK.value, keep_folders=_KEEP_FOLDERS.value
        )
    _LOG.info("%s", result.summary)
    typed = expand_home(str(_SORT_INTO.value))
    return {name: (typed / copy).as_posix() for name, copy in result.copies.items()}


def main(_: list[str]) -> None:
    refuse_urls(sort_into=_SORT_INTO.value)
    if _TOP.value < 1:
        raise ToorError(f"--top={_TOP.value} is out of range: it must be at least 1.")
    folder, shard = _sort_folder(), None if _SHARD.value is None else Shard.parse(_SHARD.value)
    if not (output := _output(shard)):
        command.keep_stdout_clear()
    command.stop_on_termination()
    model, images = model_flags.load_model(output), model_flags.IMAGES.value
    reading: dict[str, Any] = model_flags.reading_options() | {"cache_dir": model.cache_dir}
    listing, others = list_images(images, labels="ignored", **reading), other_columns(images, **reading)
    if output:
        outputs.check_output(output, [*listing.paths, listing.source])
    model.known_cut(model_flags.answer_options(model)["keep_known"])  # Checks its range before any work.
    unknown, top = model_flags.unknown_name(model), min(_TOP.value, len(model.classes))
    if project := project_of_model(model.path, model.classes, _ANSWERS.value):
        project.announce()
    classes = [project.names[name] for name in model.classes] if project else list(model.classes)
    answers = [
        name
        for name in dict.fromkeys([*classes, *(project.new_classes if project else ())])
        if name != NONE_OF_THEM
    ]
    unknown = unknown_word(answers) if unknown in answers else unknown
    classes = [unknown if name == NONE_OF_THEM else name for name in classes]
    part = _part(listing, shard) if shard else listing
    predicted = _predictions(model, project, part, unknown, sorts=folder is not None)
    if folder:
        if _LINK.value and Path(listing.source).is_dir() and not typed_path(images).is_dir():
            raise ToorError(f"--link can't point into the archive {images}. Unpack it, or leave out --link.")
        for settings in (*run_settings(model.path), *([project.settings] if project else [])):
            check_is_no_input(folder, settings)
        check_class_folders(folder, [unknown, *answers], listing)
    counts, are_strange = collections.Counter[str](), collections.Counter[bool]()

    copies: dict[str, str] = {}

    def results() -> Iterator[_Predicted]:
        """When sorting, they come once their copies are made."""
        done: list[_Predicted] = []
        try:
            for each in predicted:
                counts[each.prediction.answer] += 1
                are_strange[each.prediction.known_score == STRANGE_SCORE] += 1
                if folder:
                    done.append(each)
                else:
                    yield each
        except InputVanished:  # The rows so far are kept, but a part of the images is not sorted.
            yield from done
            raise
        if folder:
            copies.update(_sort(folder, listing, done, [unknown, *answers], project))
        yield from done

    def row(each: _Predicted) -> list[Any]:
        copy = [copies.get(each.prediction.image)] if folder else []
        carried = [cells.get(each.path, "") for cells in others.values()]
        return [*outputs.table_row(each.prediction, classes, top), *(each.box or ()), *copy, *carried]

    header = outputs.table_header(top, others, has_boxes=model.has_boxes, sorts=folder is not None)
    if output:
        if output.suffix.lower() == ".json":
            listed = zip(part.names, part.paths, strict=True)
            write_detections(output, detection_lines(map(_finding, results()), answers, unknown, listed))
        else:
            outputs.write_table(output, header, map(row, results()))
        _LOG.info("Wrote %s", output)
    else:
        write_rows(sys.stdout, header, map(row, results()))
        sys.stdout.flush()
    _LOG.info("%s", outputs.tally(counts, [*answers, unknown]))
    if model.guarded:
        _LOG.info("%s", outputs.strange_share(are_strange[True], counts.total()))


if __name__ == "__main__":
    command.run(main)

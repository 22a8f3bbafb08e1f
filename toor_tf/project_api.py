"""The live loop for Python programs."""

import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.progress import narrated
from toor_tf.project.opening import checked_settings, open_workspace
from toor_tf.serving.detections import write_detections
from toor_tf.serving.outputs import check_output
from toor_tf.storage.locating import expand_home

if TYPE_CHECKING:
    from toor_tf.serving.trained_classifier import TrainedClassifier

_LOG = logging.getLogger(__name__)

PathLike = str | os.PathLike[str]


def _how_many(n: int) -> int:
    if not isinstance(n, int | np.integer) or n < 0:
        raise ToorError(f"n={n!r} is no number of images. Give a whole number from 0 up.")
    return int(n)


class Project:
    """Labels a pool live: it suggests images, saves your answers, and ranks the pool again.

    It is what `python -m toor_tf.label` serves, and both can work on one answers file at once. That file
    names the project, which remembers its images and knows each photo by its content. So
    `Project(answers=PATH)` opens it as it was left, and `train --answers` gives the same classes and the same
    pool.csv. While the images' features are cached, it loads no TensorFlow.

    Args:
        labeled: The path of class folders or a manifest, or a pair of images and labels. Without it, the
            classes are those that `classes` and your answers name.
        unlabeled: The pool: the path of a folder or a manifest, a list of such paths, or images.
        answers: The CSV file that the answers are saved in. It is made if it is missing.
        **settings: Flags of `python -m toor_tf.train`, such as `backbone` or `cache_dir`. `classes` adds
            classes by their names. `words=True` lets names and descriptions teach, and allows the download of
            a model of 1.5 GB. The project remembers both.

    Raises:
        ToorError: If a setting is invalid, the images can't be used, or the answers file can't be read.

    Example:

    ```python
    project = toor_tf.Project("photos/labeled", "photos/pool", answers="answers.csv")
    for _ in range(9):
        project.answer({path: input(f"{path}? ") for path in project.suggest(10)})
    project.sort_into("sorted")
    ```
    """

    def __init__(
        self, labeled: Any = None, unlabeled: Any = None, answers: PathLike = "answers.csv", **settings: Any
    ) -> None:
        if not isinstance(answers, str | os.PathLike):
            raise ToorError("`answers` is the path of one CSV file. Give a mapping to `answer` instead.")
        if isinstance(settings.get("classes"), Mapping):
            raise ToorError("`classes` is a list of names. Give each one's description to `describe`.")
        parts = {"labeled": labeled, "unlabeled": unlabeled}
        parts |= {name: settings.pop(name, None) for name in ("validation", "test")}
        paths: dict[str, Any] = {
            name: part for name, part in parts.items() if isinstance(part, str | os.PathLike)
        }
        if (
            isinstance(unlabeled, list | tuple)
            and unlabeled
            and all(isinstance(each, str | os.PathLike) for each in unlabeled)
        ):
            paths["unlabeled"] = unlabeled
        self._arrays = {name: part for name, part in parts.items() if part is not None and name not in paths}
        given = Settings.from_mapping(settings | paths | {"answers": (os.fspath(answers),)})
        with narrated():
            self._workspace = open_workspace(checked_settings(given, self._arrays))
            if given.words:
                self._workspace.words.catch_up(on_opening=True)

    def __repr__(self) -> str:
        labels = self._workspace.answers.labels
        return (
            f"<Project of {len(labels.pool):,} pool images, {len(labels.all_classes)} classes "
            f"and {labels.num_answers:,} answers in {self._workspace.answers.path}>"
        )

    def _paths(self, images: Any) -> list[str]:
        return [self._workspace.catalogue.location(int(image)) for image in images]

    @property
    def classes(self) -> tuple[str, ...]:
        """The names of the classes that have a labeled or answered image, or were added by name, sorted."""
        return self._workspace.answers.current().all_classes

    @property
    def descriptions(self) -> dict[str, str]:
        """From each class that has a description to that."""
        return dict(self._workspace.answers.current().descriptions)

    def describe(self, name: str, description: str) -> None:
        """Gives a class words that teach in place of its name, once the project has `words=True`.

        Args:
            name: The class.
            description: What its images show, in English, such as `"a red fox"`. An empty text removes it.

        Raises:
            ToorError: If there is no such class, or this is no plain text of up to 200 characters.
        """
        self._workspace.answers.describe(name, description)

    def search(self, text: str, n: int = 10, *, closely: bool = False) -> list[str]:
        """The pool images that some words describe best. It changes no verdict.

        The first search in a pool takes minutes, in which a large model looks at a sample of it. That model
        is downloaded only if this object was made with `words=True`.

        Args:
            text: What to look for, in English, such as `"a bobcat"`.
            n: How many.
            closely: Lets the large model look at the best candidates too, which takes some more seconds.

        Returns:
            Their paths, the best first, answered or not. Exact copies are listed once.

        Raises:
            ToorError: If the text is blank, or the model is not to be had.
        """
        count = _how_many(n)
        with narrated():
            return self._paths(self._workspace.words.search(text, closely=closely)[:count])

    def suggest(self, n: int = 10) -> list[str]:
        """The unanswered pool images that are most worth an answer. Of a visit, one frame is listed.

        Args:
            n: How many. There are fewer only when the pool runs out. Exact copies are listed once.

        Returns:
            Their absolute paths, best first. Images that were given as arrays have names instead.
        """
        return self._paths(request.image for request in self._workspace.ranking().requests(_how_many(n)))

    def answer(self, answers: Mapping[Any, Any]) -> None:
        """Saves answers, and returns once they are on the disk. It does not wait for a new ranking.

        Args:
            answers: From an image's path to a class or `"unknown"`. A new name adds a class. An answer holds
                for the image's exact copies too. The path of a labeled image corrects its label. Case and a
                full stop make no new class, and a name that looks like a slip must be given once as
                `"NAME (new)"`.

        Raises:
            ToorError: If a path is no image of the project, an answer is blank or a slip, or the file can't
                be written. None of these answers is saved then.
        """
        if not hasattr(answers, "items"):
            raise ToorError("Give the answers as a mapping from each image's path to its class or 'unknown'.")
        if numbered := {self._workspace.catalogue.number_of(path): name for path, name in answers.items()}:
            self._workspace.answers.answer(numbered)

    def undo(self) -> bool:
        """Takes back this object's last call of `answer`, `rename` or `describe`.

        Returns:
            Whether there was one left to take back.

        Raises:
            ToorError: If the answers file can't be written.
        """
        could = self._workspace.answers.can_undo
        self._workspace.answers.undo()
        return could

    def rename(self, old: str, new: str) -> None:
        """Renames a class, by rows in the answers file. Your labeled folders and manifests never change.

        Args:
            old: The class's name.
            new: Its new name. Another class's name merges the two, and `"unknown"` drops the class.

        Raises:
            ToorError: If there is no such class, or the file can't be written.
        """
        self._workspace.rename(old, new)

    def found(self, name: str) -> list[str]:
        """The pool images of one class.

        Args:
            name: The class.

        Returns:
            Their paths, from the surest to the most doubtful. Exact copies are listed once.

        Raises:
            ToorError: If there is no such class.
        """
        ranking = self._workspace.ranking()
        return self._paths(ranking.order(ranking.labels.number_of(name))[: ranking.distinct_counts[name]])

    def similar(self, path: PathLike, n: int = 10) -> list[str]:
        """More like this image.

        Args:
            path: A pool image or a labeled one.
            n: How many.

        Returns:
            The paths of the pool images that look most like it, the nearest first, answered or not.

        Raises:
            ToorError: If the path is no image of the project.
        """
        return self._paths(self._workspace.similar(self._workspace.catalogue.number_of(path), _how_many(n)))

    def visit(self, path: PathLike) -> list[str]:
        """The frames of an image's visit, so that one look can answer them all.

        Args:
            path: A pool image.

        Returns:
            Their paths, in the order in which they were taken. An image that is in no visit is alone.

        Raises:
            ToorError: If the path is no image of the project.
        """
        return self._paths(self._workspace.ranking().frames_with(self._workspace.catalogue.number_of(path)))

    def doubts(self) -> dict[str, str]:
        """The labels and answers that the others speak against.

        Returns:
            From each image's path to the class that it seems to be, the most doubtful first.
        """
        ranking = self._workspace.ranking()
        location, classes = self._workspace.catalogue.location, ranking.labels.classes
        return {
            location(each.image): classes[each.suggestion] for each in self._workspace.open_doubts(ranking)
        }

    def checks(self, n: int = 150, *, afresh: bool = False) -> list[str]:
        """The next images of a random sample. Give them to `answer`, and `counts` then has estimates.

        The first call draws the sample's order from the present ranking. It stays the same whatever is
        answered later. Checks count up to the first one that has no answer. Photos that join the pool get an
        order of their own, and the counts join the two. In a pool with visits, a later call begins with some
        other frames of the visits that checks have met, which narrow the intervals of the visits.

        Args:
            n: How many. A round has up to 3,200.
            afresh: Begins a new round, which is worth it once the model is much better or has new classes.
                The earlier checks stay as ordinary answers.

        Returns:
            The images' paths, in their order.

        Raises:
            ToorError: If there is no class yet.
        """
        workspace = self._workspace
        if not workspace.answers.current().classes or workspace.needs_draw(afresh, renews_idle=False):
            workspace.begin_checks(workspace.ranking(), afresh, renews_idle=False)
        return self._paths(workspace.next_checks()[: _how_many(n)])

    def counts(
        self, by: str | Sequence[str] | None = None, *, distinct: bool = False
    ) -> dict[str, list[Any]]:
        """How many images each class has, and how many visits.

        Args:
            by: `"folder"`, or a column of the pool's manifest. A column `date` of dates also gives
                `"date, by month"`, or `"month"` for short. Images with times give `"site"`, `"date"`,
                `"month"` and `"hour"`. A list of these combines them, and each becomes a column. Without it,
                the whole pool is one part.
            distinct: Counts only the first of each set of exact copies, also in the estimates.

        Returns:
            Columns for `pandas.DataFrame`, with a row for each part and class. `found` is the model's tally,
            which may be far from the true count, and `distinct` is that without exact copies. `estimate`
            comes from the checks, and is None where they are too few. `low` to `high` is a 95% interval.
            `checked` of the part's `checks` met the class, and the part has `images` images. `precision` and
            `recall`, each with `_low` and `_high`, are those of the model as it was when the checks were
            drawn, when it had found `found_at_draw`. `head_estimate`, `head_low` and `head_high` count the
            class among those finds, and the three `tail_` columns among all other images. No check speaks
            for `unchecked` of the part's images. If the pool has visits of several frames, `visits` of them
            begin in the part, and `visits_found`, `visits_estimate`, `visits_low` and `visits_high` count
            those in which any frame shows the class.

        Raises:
            ToorError: If the pool can't be divided by `by`.
        """
        return self._workspace.counts(self._workspace.ranking(), by, distinct=distinct)

    def pool_table(self) -> dict[str, list[Any]]:
        """The verdict on every pool image.

        Returns:
            The columns of a run's pool.csv, for `pandas.DataFrame`. `table["image"]` has the images' names,
            and `table["answer"]` a class or `"unknown"`: your answer if there is one, or else the model's.
        """
        return self._workspace.pool_table()

    def write_detections(self, path: PathLike) -> None:
        """Writes the pool's answers and verdicts in MegaDetector's format, which Timelapse imports.

        Args:
            path: The JSON file. It names the images as `pool_table` does, so put it in the pool's folder.

        Raises:
            ToorError: If there is no class yet, the pool is arrays, or `path` holds something else.
        """
        check_output(os.fspath(path))
        write_detections(expand_home(os.fspath(path)), self._workspace.detection_lines())

    def sort_into(self, folder: PathLike, *, link: bool = False, keep_folders: bool = False) -> Path:
        """Makes a folder match the present answers: each pool image is in its answer's sub-folder.

        Args:
            folder: Where the sub-folders go. Of what is there, only our own unchanged copies are moved or
                removed.
            link: Makes links in place of copies. Editing a link then changes the original.
            keep_folders: Repeats the pool's sub-folders within each answer's folder.

        Returns:
            The folder.

        Raises:
            ToorError: If the folder lies among the project's images, or the pool is arrays.
        """
        with narrated():
            result = self._workspace.sort(os.fspath(folder), link=link, keep_folders=keep_folders)
            _LOG.info("%s", result.summary)
        return result.folder

    def train(self, **settings: Any) -> "TrainedClassifier":
        """Does what `python -m toor_tf.train --answers` does: it writes a run folder and exports a model.

        Args:
            **settings: Further flags of that command, such as `run_dir` or `export_dir`.

        Returns:
            The exported `TrainedClassifier`.

        Raises:
            ToorError: If there is no class yet, or a setting is invalid.
        """
        from toor_tf.serving.trained_classifier import TrainedClassifier  # Both may load TensorFlow.
        from toor_tf.training.run import run_training

        chosen = Settings.from_mapping(self._workspace.training_settings().given() | settings)
        with narrated():
            result = run_training(chosen, self._arrays)
        assert result is not None
        return TrainedClassifier(result["export"], cache_dir=chosen.cache_dir)

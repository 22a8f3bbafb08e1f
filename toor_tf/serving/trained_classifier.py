"""An exported model, loaded for predicting and evaluating."""

import dataclasses
import functools
import logging
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.frozen.embedding.thread_pools import own_thread_pools
from toor_tf.frozen.solver.decision import Verdicts
from toor_tf.inputs.files.listing import Listing
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.sources.given import Source, image_batches, labeled_source, unlabeled_source
from toor_tf.inputs.task import NO_ANSWER, UNKNOWN, unknown_word
from toor_tf.processor import grow_gpu_memory
from toor_tf.serving.curves import Curves
from toor_tf.serving.description import ASSETS, Description
from toor_tf.serving.evidence import TEST, Evidence
from toor_tf.serving.model_parts import ModelParts, answered_in
from toor_tf.serving.scores import Scores
from toor_tf.serving.scoring import FrozenScoring, Scored, scored_by_signature
from toor_tf.serving.versions import find_version, settings_of
from toor_tf.serving.visit_scoring import by_visits
from toor_tf.storage.locating import expand_home, split_box
from toor_tf.storage.pool_table import rounded_boxes

if TYPE_CHECKING:
    import tensorflow as tf

    from toor_tf.serving.served_model import LoadedModel

_LOG = logging.getLogger(__name__)
_LABELS_SHOWN = 10
# For each image what a person said of it: a class, the model's `unknown_word`, or None for nothing.
PeoplesAnswers = Callable[[ImageSet], Sequence[str | None]]


class _PredictionFields(NamedTuple):
    image: str
    class_name: str
    confidence: float
    known_score: float
    probabilities: np.ndarray
    answer: str


class Prediction(_PredictionFields):
    """What `TrainedClassifier.predict` gives for one image: a named tuple of all attributes but `box`.

    Attributes:
        image: The image's name, or an array's index as text.
        class_name: The likeliest class. It is the same as `answer` if `unknown` was asked for.
        confidence: The probability of the likeliest class.
        known_score: From 0 to 1, how much the image is like those of the model's classes.
        probabilities: One for each class.
        answer: A class or "unknown": what a person said of this very image, or else the model's verdict.
        box: The subject's xmin, ymin, xmax and ymax, as fractions of the upright image. None from a model
            that takes the whole image.
    """

    box: Sequence[float] | None = None


class TrainedClassifier:
    """An exported model, loaded for predicting and evaluating.

    It reads files as they were read in training: at the same size and scale, and on the same background.

    Args:
        path: An export folder, meaning its newest version, or one version of it.
        white_level: The value that is white in images of more than 8 bits. Defaults to the model's.
        bands: The bands of a TIFF file to use as red, green and blue, counted from 1. Defaults to
            the model's.
        cache_dir: Where a model on a frozen backbone finds and keeps the embeddings of image files.
            Defaults to the cache of its run, if that lies near the model or the working folder, or else to
            the usual one.

    Attributes:
        classes: The class names, in the order of the probabilities.
        image_size: The side of the square that images are resized to.
        path: The folder of the version that was loaded.

    Raises:
        ToorError: If `path` holds no model or a damaged one, or an argument is out of range.

    Example:

    ```python
    classifier = toor_tf.TrainedClassifier("saved_models/NAME")
    print(classifier.classes)
    ```
    """

    _loads_at_once = True

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        white_level: float | None = None,
        bands: Sequence[int | str] | None = None,
        cache_dir: str | os.PathLike[str] | None = None,
    ) -> None:
        grow_gpu_memory()
        self.path = find_version(Path(path))
        self._description = Description.read(self.path)
        self.classes: tuple[str, ...] = tuple(self._description.classes)
        self.image_size: int = self._description.image_size
        given: dict[str, Any] = {"white_level": white_level, "bands": bands}
        changes = {name: value for name, value in given.items() if value is not None}
        self.decoding = dataclasses.replace(self._description.decoding, **changes)
        encoder = self._description.encoder
        self._run = settings_of(self.path, expand_home(Path(path))) if encoder else None
        self.cache_dir = os.fspath(cache_dir) if cache_dir else None
        if not cache_dir and self._run and self._run.cache_dir and expand_home(self._run.cache_dir).is_dir():
            self.cache_dir = self._run.cache_dir
        self._parts = ModelParts.load(self.path / ASSETS) if encoder else None
        self._answered = self._parts.answered if self._parts else answered_in(self.path / ASSETS)
        self._points = self._description.operating_points(Evidence.load(self.path / ASSETS))
        self._cuts: dict[float, float] = {}  # By keep_known, so that each is announced once.
        if self._loads_at_once or not encoder:
            _ = self._model

    @functools.cached_property
    def _model(self) -> "LoadedModel":
        from toor_tf.serving.served_model import LoadedModel

        with own_thread_pools():  # For the encoder of training, should it be needed later.
            return LoadedModel(self.path)

    def known_cut(self, keep_known: float | None = None) -> float:
        """The known_score that divides known images from unknown ones.

        Args:
            keep_known: The share of known images to keep, above 0 and at most 1. A warning says so if the
                model's checks or test images do not support it. Without it the cut is the one that the
                model was exported with, which is 0.5 by default.

        Returns:
            The cut. An image with a lower `known_score` counts as unknown.

        Raises:
            ToorError: If `keep_known` is out of range.

        Example:

        ```python
        cut = classifier.known_cut(0.9)
        strangers = [each.image for each in classifier.predict("photos") if each.known_score < cut]
        ```
        """
        if keep_known is None:
            return self._description.known_cut
        if keep_known not in self._cuts:
            self._cuts[keep_known] = self._points.announced(keep_known).cut
        return self._cuts[keep_known]

    def curves(self, keep_known: float | None = None) -> Curves:
        """Each class's precision against its recall, on the checks or the test images of the model's run.

        Args:
            keep_known: Adds the cut for this share of known images to the table.

        Returns:
            The figures at many cuts, with 95% intervals. It prints as a table.

        Raises:
            ToorError: If the run had neither.

        Example:

        ```python
        print(toor_tf.train_classifier("labeled", "pool", test="test").curves())
        ```
        """
        if not self._points.evidence:
            checks = ", or answer some checks and train again" if self._points.takes_checks else ""
            raise ToorError(f"The model has no checks or test images to go by. Give --images{checks}.")
        return Curves.of(self._points, self.known_cut(keep_known))

    def serve(self, pixels: np.ndarray) -> dict[str, "tf.Tensor"]:
        """Calls the SavedModel's `serving_default` signature on one batch.

        Args:
            pixels: uint8 RGB images of shape `[N, H, W, 3]`, with any H and W.

        Returns:
            Tensors by name: `probabilities` of shape `[N, classes]`, and `class_name`, `confidence`,
            `known_score` and `answer` of shape `[N]`. Models of earlier releases have no `answer`. A model
            that finds the subject adds its `box`, of shape `[N, 4]`.

        Raises:
            TypeError: From TensorFlow, if `pixels` does not fit the signature. `predict` takes more forms.

        Example:

        ```python
        probabilities = classifier.serve(np.zeros((1, 64, 64, 3), "uint8"))["probabilities"].numpy()
        ```
        """
        return self._model.serve(pixels)

    def predict(
        self,
        images: Any,
        *,
        unknown: str | bool | None = None,
        keep_known: float | None = None,
        encoding: str | None = None,
        columns: Sequence[str] | str | None = None,
    ) -> Iterator[Prediction]:
        """Streams a prediction for each readable image. The others are listed in a warning.

        Files that are frames of one visit inform each other, so they come once their folder has been read.

        Args:
            images: The path of an image, a folder, an archive or a manifest, or a list of images' paths.
                Or one image, a batch or a list of them: PIL images, or grey or RGB arrays of any sizes
                with whole numbers from 0 to 255.
            unknown: Makes `class_name` the same as `answer`, so that it can be unknown too. Give True,
                or the text to use in place of "unknown". A model of one class always does this.
            keep_known: Cuts `known_score` so as to keep this share of known images, in place of the
                model's own verdict. It implies `unknown=True`.
            encoding: The text encoding of a manifest that is neither marked nor UTF-8.
            columns: Names a manifest's columns where they are not recognised, as in `"path=File"`.

        Returns:
            An iterator, in the order of the input, of named tuples with `image` (a name, or an array's
            index as text), `class_name`, `confidence`, `known_score`, `probabilities` and `answer`, which is
            a class or "unknown". For an image that a person answered during training, and for its exact
            copies, `answer` is what that person said. Each also has the subject's `box`, or None.

        Raises:
            ToorError: If `images` cannot be listed, or `unknown` is one of `classes`. While iterating,
                if no image is readable.

        Example:

        ```python
        for prediction in classifier.predict("photos"):
            print(prediction.image, prediction.answer, prediction.confidence)
        ```
        """
        source = unlabeled_source(
            images, self.decoding, encoding=encoding, columns=columns, cache_dir=self.cache_dir
        )
        unknown = self._unknown_name(unknown, keep_known)
        batches = self._predictions(source, unknown, keep_known, self._answers_in_training)
        return (prediction for _, predictions in batches for prediction in predictions)

    def evaluate(
        self,
        images: Any,
        *,
        unknown: str | bool | None = None,
        keep_known: float | None = None,
        encoding: str | None = None,
        columns: Sequence[str] | str | None = None,
        blank_labels: Sequence[str] | None = None,
        class_labels: Sequence[str] | None = None,
    ) -> Scores:
        """Scores the model on labeled images.

        Args:
            images: The path of class folders, an archive of them or a manifest, or a pair of images (or
                their paths) and labels. Of a manifest with a split column, the test rows count.
            unknown: Scores the model's verdicts, among which "unknown" is the right one for each label
                that the model does not know. Give True, or the text to use in place of "unknown".
                It is implied if there is such a label. People's answers play no part.
            keep_known: Cuts `known_score` so as to keep this share of known images, in place of the
                model's own verdict. It implies `unknown=True`.
            encoding: The text encoding of a manifest that is neither marked nor UTF-8.
            columns: Names a manifest's columns where they are not recognised, as in `"path=File"`.
            blank_labels: Labels that stand for none, such as `["NA"]`. Their images are left out.
            class_labels: Labels that are classes as they are written, where it would stop to ask.

        Returns:
            `Scores`, with the accuracy, figures for each class, the confusion matrix, and the `curves` of
            precision against recall. It prints as a table.

        Raises:
            ToorError: If no image is readable, a label is missing, or a label looks like a misspelt
                class and `unknown` is not given.

        Example:

        ```python
        scores = classifier.evaluate("test")
        print(scores.accuracy, scores.balanced_accuracy)
        ```
        """
        source, labels = labeled_source(
            images,
            self.classes,
            self.decoding,
            encoding=encoding,
            columns=columns,
            blank_labels=blank_labels,
            class_labels=class_labels,
            cache_dir=self.cache_dir,
        )
        unknown = self._unknown_name(unknown, keep_known)
        if others := sorted(set(labels) - set(self.classes)):
            if not unknown:
                _refuse_misspellings(others, self.classes)
            unknown = unknown or unknown_word(self.classes)
            shown = ", ".join(others[:_LABELS_SHOWN]) + (", ..." if len(others) > _LABELS_SHOWN else "")
            _LOG.info(
                "The model has no class for these labels, so their right answer is %s: %s", unknown, shown
            )
        verdicts, tested = self._tested(source, labels, keep_known)
        choices = self._choices(verdicts, keep_known) if unknown else verdicts.predicted
        truth, predicted = (
            np.where(each == UNKNOWN, len(self.classes), each) for each in (tested.truth, choices)
        )
        scores = Scores.of(truth, predicted, (*self.classes, unknown) if unknown else self.classes)
        curves = Curves.of(self._description.operating_points(tested), self.known_cut(keep_known))
        return dataclasses.replace(scores, curves=curves)

    def _tested(
        self, source: Source, labels: Sequence[str], keep_known: float | None
    ) -> tuple[Verdicts, Evidence]:
        """The verdicts on the readable images, and the same beside their labels."""
        numbers = {name: number for number, name in enumerate(self.classes)}
        truth: list[int] = []
        groups: list[str] = []  # The manifest's, or else the file, whose boxes belong together.
        named, parts = source.groups if isinstance(source, Listing) else None, []
        for batch, verdicts, _ in self._scored(source, keep_known):
            # Only files can be left out as unreadable, and their rows are their places in the listing.
            places = batch.rows if isinstance(source, Listing) else len(truth) + batch.rows
            truth += [numbers.get(labels[place], UNKNOWN) for place in places]
            files = (split_box(path)[0] for path in batch.locations)
            groups += [(named and named[place]) or file for place, file in zip(places, files, strict=True)]
            parts.append(verdicts)
        verdicts = Verdicts(*map(np.concatenate, zip(*parts, strict=True)))
        numbered = np.unique(groups, return_inverse=True)[1]
        return verdicts, Evidence.of_set(TEST, self.classes, verdicts, np.array(truth), numbered)

    def _unknown_name(self, unknown: str | bool | None, keep_known: float | None) -> str | None:
        """The text for an unknown image's class_name, or None if every image is to get a class."""
        self.known_cut(keep_known)  # Checks its range before any work is done.
        if isinstance(unknown, str) and unknown in self.classes:
            raise ToorError(f"The model has a class called {unknown!r}. Give another --unknown_name.")
        if isinstance(unknown, str) and unknown:
            return unknown
        wanted = unknown or keep_known is not None or len(self.classes) == 1
        return unknown_word(self.classes) if wanted else None

    def _scored(self, source: Source, keep_known: float | None) -> Iterator[Scored]:
        batches = image_batches(source, self.image_size, self.decoding, self.cache_dir)
        if not (self._parts and self._description.encoder and isinstance(source, Listing)):
            return (scored_by_signature(self.serve, images) for images in batches)
        scoring = FrozenScoring(
            self._parts,
            self._description.encoder,
            lambda pixels: self._model.embed(pixels),
            self._run,
            self.cache_dir,
            cut=self.known_cut(keep_known),
            total=len(source),
        )
        return by_visits(scoring.score(batches), source, self._parts)

    def _choices(self, verdicts: Verdicts, keep_known: float | None) -> np.ndarray:
        """For each image a class's number, or UNKNOWN."""
        is_known = self._description.is_known(verdicts.known_score, self.known_cut(keep_known))
        return np.where(is_known, verdicts.predicted, UNKNOWN)

    def _names(self, choices: np.ndarray) -> list[Any]:
        names = dict(enumerate(self.classes)) | {UNKNOWN: unknown_word(self.classes), NO_ANSWER: None}
        return [names[choice] for choice in choices.tolist()]

    def _answers_in_training(self, images: ImageSet) -> list[str | None]:
        return self._names(self._answered.answers_for(images.digests()))

    def _predictions(
        self, source: Source, unknown: str | None, keep_known: float | None, said: PeoplesAnswers
    ) -> Iterator[tuple[ImageSet, list[Prediction]]]:
        usual_word = unknown_word(self.classes)
        for images, verdicts, boxes in self._scored(source, keep_known):
            predictions, own = [], self._names(self._choices(verdicts, keep_known))
            for name, answer, verdict, probabilities, known_score in zip(
                images.names, said(images), own, *verdicts, strict=True
            ):
                answer = answer or verdict
                if unknown and answer == usual_word:
                    answer = unknown
                class_name = answer if unknown else self.classes[probabilities.argmax()]
                confidence = float(probabilities.max())
                predictions.append(
                    Prediction(name, class_name, confidence, float(known_score), probabilities, answer)
                )
            if boxes is not None:
                for prediction, box in zip(predictions, rounded_boxes(boxes), strict=True):
                    prediction.box = tuple(box)
            yield images, predictions


def _refuse_misspellings(labels: Sequence[str], classes: Sequence[str]) -> None:
    """A test set's `Rose` may be the model's `roses`, and must not count as unknown unasked."""

    def bare(name: str) -> str:
        return re.sub(r"[\s._-]+", "", name.casefold()).removesuffix("s")

    meant = {bare(name): name for name in classes}
    for label in labels:
        if bare(label) in meant:
            raise ToorError(
                f"The model does not know the class {label!r}. If you mean {meant[bare(label)]!r}, "
                "spell it so. With --unknown, such images count as unknown."
            )


class OnDemandClassifier(TrainedClassifier):
    """For commands, which the cache may spare TensorFlow altogether.

    `TrainedClassifier` itself loads at once, since a program may move or delete the folder afterwards.
    """

    _loads_at_once = False

    @property
    def guarded(self) -> bool:
        return self._description.guarded

    @property
    def has_boxes(self) -> bool:
        return self._description.has_boxes

    def evidence_on(self, images: str) -> Evidence:
        """The verdicts on a test set, which is read as `evaluate` reads it."""
        source, labels = labeled_source(images, self.classes, self.decoding, cache_dir=self.cache_dir)
        _refuse_misspellings(sorted(set(labels) - set(self.classes)), self.classes)
        return self._tested(source, labels, None)[1]

    def answers_in_training(self, images: ImageSet) -> list[str | None]:
        """The `PeoplesAnswers` that the export keeps, which go by the digests of the pixels."""
        return self._answers_in_training(images)

    def predict_batches(
        self, listing: Listing, said: PeoplesAnswers, *, unknown: str | None, keep_known: float | None
    ) -> Iterator[tuple[ImageSet, list[Prediction]]]:
        """As `predict`, with what people have `said` laid over the verdicts."""
        return self._predictions(listing, self._unknown_name(unknown, keep_known), keep_known, said)

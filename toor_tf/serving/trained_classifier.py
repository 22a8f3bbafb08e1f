"""An exported model, loaded for predicting and evaluating."""

import dataclasses
import functools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from toor_tf.embedding.thread_pools import own_thread_pools
from toor_tf.errors import ToorError, suggestion
from toor_tf.inputs.answer_words import NO_ANSWER, UNKNOWN, unknown_word
from toor_tf.inputs.files.listing import Listing
from toor_tf.processor import grow_gpu_memory
from toor_tf.serving.cached_scoring import CachedScoring
from toor_tf.serving.description import Description
from toor_tf.serving.model_parts import ModelParts, answered_in
from toor_tf.serving.prediction import Prediction
from toor_tf.serving.scoring import FileReader, Scored, score_arrays, score_files
from toor_tf.serving.shared_embeddings import SharedEmbeddings, cache_dir_for
from toor_tf.serving.sources import Source, labeled_source, unlabeled_source
from toor_tf.serving.versions import ASSETS, find_version

if TYPE_CHECKING:
    import tensorflow as tf

    from toor_tf.serving.loaded_model import LoadedModel
    from toor_tf.serving.scores import Scores


class TrainedClassifier:
    """An exported model, loaded for predicting and evaluating.

    It reads files as they were read in training: at the same size and scale, and on the same background.

    Args:
        path: An export folder, meaning its newest version, or one version of it.
        white_level: The value that is white in images of more than 8 bits. Defaults to the model's.
        bands: The bands of a TIFF file to use as red, green and blue, counted from 1. Defaults to
            the model's.
        cache_dir: Where a model on a frozen backbone finds and keeps the embeddings of image files.
            Defaults to the cache that its run used, if that is on this machine, or else the usual one.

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
        self.decoding = self._description.decoding
        given: dict[str, Any] = {"white_level": white_level, "bands": bands}
        if changes := {name: value for name, value in given.items() if value is not None}:
            version = max(self.decoding.decoding_version, 2)  # The first that has them.
            self.decoding = dataclasses.replace(self.decoding, decoding_version=version, **changes)
        encoder = self._description.encoder
        self.cache_dir = os.fspath(cache_dir) if cache_dir else cache_dir_for(encoder)
        self._parts = ModelParts.load(self.path / ASSETS) if encoder else None
        self._answered = self._parts.answered if self._parts else answered_in(self.path / ASSETS)
        if self._loads_at_once or not encoder:
            _ = self._model

    @functools.cached_property
    def _model(self) -> "LoadedModel":
        from toor_tf.serving.loaded_model import LoadedModel

        with own_thread_pools():  # For the encoder of training, should it be needed later.
            return LoadedModel(self.path)

    def known_cut(self, keep_known: float | None = None) -> float:
        """The known_score that divides known images from unknown ones.

        Args:
            keep_known: The share of known images to keep, above 0 and at most 1, as measured on images
                that were held out of training. Without it the cut is the model's own, which is 0.5.
                A model of several classes from an earlier release keeps 95%.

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
        return self._description.known_cut(keep_known)

    def serve(self, pixels: np.ndarray) -> dict[str, "tf.Tensor"]:
        """Calls the SavedModel's `serving_default` signature on one batch.

        Args:
            pixels: uint8 RGB images of shape `[N, H, W, 3]`, with any H and W.

        Returns:
            Tensors by name: `probabilities` of shape `[N, classes]`, and `class_name`, `confidence`,
            `known_score` and `answer` of shape `[N]`. Models of earlier releases have no `answer`.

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
            index as text), `class_name`, `confidence`, `known_score` and `probabilities`. Each also has
            the attribute `answer`, a class or "unknown". For an image that a person answered during
            training, and for its exact copies, `answer` is what that person said.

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
        return self._predictions(source, unknown, keep_known)

    def evaluate(
        self,
        images: Any,
        *,
        unknown: str | bool | None = None,
        keep_known: float | None = None,
        encoding: str | None = None,
        columns: Sequence[str] | str | None = None,
    ) -> "Scores":
        """Scores the model on labeled images.

        Args:
            images: The path of class folders, an archive of them or a manifest, or a pair of images (or
                their paths) and labels. Of a manifest with a split column, the test rows count.
            unknown: Scores the model's verdicts, among which "unknown" is the right one for each label
                that the model does not know. Give True, or the text to use in place of "unknown".
                People's answers play no part.
            keep_known: Cuts `known_score` so as to keep this share of known images, in place of the
                model's own verdict. It implies `unknown=True`.
            encoding: The text encoding of a manifest that is neither marked nor UTF-8.
            columns: Names a manifest's columns where they are not recognised, as in `"path=File"`.

        Returns:
            `Scores`, with the accuracy, figures for each class and the confusion matrix. It prints as
            a table.

        Raises:
            ToorError: If no image is readable, a label is missing, or a label is none of `classes`
                and `unknown` is not given.

        Example:

        ```python
        scores = classifier.evaluate("test")
        print(scores.accuracy, scores.balanced_accuracy)
        ```
        """
        from toor_tf.serving.scores import Scores  # scikit-learn takes a second to load.

        source, labels = labeled_source(
            images, self.classes, self.decoding, encoding=encoding, columns=columns, cache_dir=self.cache_dir
        )
        unknown = self._unknown_name(unknown, keep_known)
        numbers = {name: number for number, name in enumerate(self.classes)}
        if not unknown and (strangers := sorted(set(labels) - set(numbers))):
            raise ToorError(
                f"The model does not know the class {strangers[0]!r}.{suggestion(strangers[0], numbers)} "
                "With --unknown, such images count as unknown."
            )
        truth, predicted = [], []
        for batch in self._scored(source, keep_known):
            truth += [numbers.get(labels[index], len(numbers)) for index in batch.indices]
            choices = self._verdicts(batch, keep_known) if unknown else batch.probabilities.argmax(1)
            predicted += np.where(choices == UNKNOWN, len(numbers), choices).tolist()
        names = (*self.classes, unknown) if unknown else self.classes
        return Scores.of(np.array(truth), np.array(predicted), names)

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
        if not isinstance(source, Listing):
            return score_arrays(self.serve, source, self.image_size)
        reader = FileReader(source, self.image_size, self.decoding)
        if not (self._parts and self._description.encoder):
            return score_files(self.serve, reader)
        embeddings = SharedEmbeddings(
            self._description.encoder, self.cache_dir, lambda pixels: self._model.embed(pixels)
        )
        return CachedScoring(self._parts, embeddings, self.known_cut(keep_known)).score(reader)

    def _verdicts(self, batch: Scored, keep_known: float | None) -> np.ndarray:
        known = self._description.is_known(batch.known_score, keep_known)
        return np.where(known, batch.probabilities.argmax(1), UNKNOWN)

    def _predictions(
        self, source: Source, unknown: str | None, keep_known: float | None
    ) -> Iterator[Prediction]:
        names = dict(enumerate(self.classes)) | {UNKNOWN: unknown or unknown_word(self.classes)}
        for batch in self._scored(source, keep_known):
            said = self._answered.answers_for(batch.digests)
            answers = np.where(said == NO_ANSWER, self._verdicts(batch, keep_known), said).tolist()
            rows = zip(batch.indices, answers, batch.known_score.tolist(), batch.probabilities, strict=True)
            for index, answer, known_score, probabilities in rows:
                yield Prediction(
                    source.names[index] if isinstance(source, Listing) else str(index),
                    names[answer if unknown else int(probabilities.argmax())],
                    float(probabilities.max()),
                    known_score,
                    probabilities,
                    answer=names[answer],
                )


class OnDemandClassifier(TrainedClassifier):
    """For commands, which the cache may spare TensorFlow altogether.

    `TrainedClassifier` itself loads at once, since a program may move or delete the folder afterwards.
    """

    _loads_at_once = False

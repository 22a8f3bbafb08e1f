"""The accuracy of a run's export, on the test set and by validation."""

import logging
from collections.abc import Sequence

import numpy as np

from toor_tf.config.settings import Settings
from toor_tf.embedding.embed import embed
from toor_tf.inputs.solution import Solution
from toor_tf.inputs.task import LabeledSet
from toor_tf.networks.pretrained.spec import EncoderSpec
from toor_tf.serving.answers import answers_for
from toor_tf.serving.scores import Scores
from toor_tf.serving.trained_classifier import TrainedClassifier

_LOG = logging.getLogger(__name__)
# A cross-validated accuracy is taken to vary as one from half as many images would: the folds share their
# training data, and labels share sources in ways that no group records.
_DESIGN_EFFECT = 2.0
_CLOSE_CALLS = 8  # Images that the export is asked about at a time.
_SAFETY = 4.0  # A margin of this many times the largest error that was seen can't be overturned by rounding.


def scored(model: TrainedClassifier, labeled: LabeledSet) -> Scores:
    predicted = answers_for(model.serve, labeled.images).predicted
    return Scores.of(labeled.labels, predicted, model.classes, labeled.groups)


def scored_by_embeddings(
    model: TrainedClassifier, labeled: LabeledSet, solution: Solution, settings: Settings
) -> Scores:
    """The same as `scored`, for an export with a frozen backbone, and far quicker where the cache is full.

    Cached embeddings are rounded, so the export itself decides the closest calls. These also show how large
    the error is, and with it how many more calls are close.
    """
    spec = settings.pick(EncoderSpec)
    raw = embed({"": labeled.images}, spec, cache_dir=settings.cache_dir, workers=settings.threads)[""]
    logits = solution.head.logits(solution.projection.project(raw[:]))
    predicted, top_two = logits.argmax(1), np.argsort(logits, axis=1)[:, -2:]
    margins = np.diff(np.take_along_axis(logits, top_two, 1))[:, 0]
    order, error = np.argsort(margins), 0.0
    for start in range(0, len(order), _CLOSE_CALLS):
        close = order[start : start + _CLOSE_CALLS]
        if start and margins[close[0]] > _SAFETY * error:
            break
        served = model.serve(labeled.images.pixels(close))["probabilities"].numpy()
        served_margins = np.diff(np.log(np.take_along_axis(served, top_two[close], 1).clip(1e-30)))[:, 0]
        predicted[close], error = served.argmax(1), max(error, np.abs(served_margins - margins[close]).max())
    return Scores.of(labeled.labels, predicted, model.classes, labeled.groups)


def cross_validated(solution: Solution, labels: np.ndarray, classes: Sequence[str]) -> Scores | None:
    """On those of the user's own labeled images that could be held out."""
    held = solution.held_out
    if unscored := [name for label, name in enumerate(classes) if label not in labels[held]]:
        _LOG.warning(
            "Cross-validation can't score %d of %d classes, such as %r. That takes two labeled images "
            "that are not answers, near copies or of one group.",
            *(len(unscored), len(classes), unscored[0]),
        )
    if len(classes) - len(unscored) < 2:
        return None
    predicted = solution.held_out_probabilities[held].argmax(1)
    return Scores.of(labels[held], predicted, classes, solution.groups[held], _DESIGN_EFFECT)

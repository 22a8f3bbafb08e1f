"""The accuracy of a run's export, on the test set and by validation."""

import logging
from collections.abc import Callable, Sequence

import numpy as np

from toor_tf.frozen.solver.decision import Decision
from toor_tf.frozen.solver.solution import Solution
from toor_tf.frozen.solver.vectors import Rows
from toor_tf.inputs.task import LabeledSet
from toor_tf.serving.scores import Scores
from toor_tf.serving.scoring import ExportEmbeddings

Serve = Callable[[np.ndarray], np.ndarray]  # From a batch of pixels to the export's probabilities.

_LOG = logging.getLogger(__name__)
# A cross-validated accuracy is taken to vary as one from a third as many images would: the folds share their
# training data, and labels share sources in ways that no group records.
_DESIGN_EFFECT = 3.0
_CLOSE_CALLS = 8  # Images that the export is asked about at a time.
_SAFETY = 6.0  # Rounding can't overturn a margin of this many times its root mean square error.


def scored(classes: Sequence[str], labeled: LabeledSet, serve: Serve) -> Scores:
    predicted = np.concatenate([serve(batch).argmax(1) for batch in labeled.images.batches()])
    return Scores.of(labeled.labels, predicted, classes, labeled.groups)


def scored_by_embeddings(
    classes: Sequence[str], labeled: LabeledSet, decision: Decision, rounded: Rows, export: ExportEmbeddings
) -> Scores:
    """The same as `scored`, for an export with a frozen backbone, and far quicker where the cache is full.

    Training's embeddings are `rounded`, so the export's own embeddings decide the closest calls. These also
    show how large the error is, and with it how many more calls are close.
    """
    probabilities = decision.decide(rounded).probabilities
    predicted, top_two = probabilities.argmax(1), np.argsort(probabilities, axis=1)[:, -2:]
    margins = _margins(probabilities, top_two)
    order, errors = np.argsort(margins), np.zeros(0)
    for start in range(0, len(order), _CLOSE_CALLS):
        close = order[start : start + _CLOSE_CALLS]
        if start and margins[close[0]] > _SAFETY * np.sqrt(np.mean(errors**2)):
            break
        exact = decision.decide(export(labeled.images.subset(close))).probabilities
        predicted[close] = exact.argmax(1)
        errors = np.append(errors, _margins(exact, top_two[close]) - margins[close])
    return Scores.of(labeled.labels, predicted, classes, labeled.groups)


def _margins(probabilities: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """How far the logit of each pair's second class lies above that of its first."""
    return np.diff(np.log(np.take_along_axis(probabilities, pairs, 1).clip(1e-30)))[:, 0]


def cross_validated(solution: Solution, classes: Sequence[str]) -> Scores | None:
    """On those of the user's own labeled images that could be held out. None if they look picked."""
    if solution.looks_picked:
        return None
    held, labels = solution.held_out, solution.labels
    if unscored := [name for label, name in enumerate(classes) if label not in labels[held]]:
        _LOG.warning(
            "Cross-validation can't score %d of %d classes, such as %r. That takes two labeled images "
            "that are not answers, near copies or of one group.",
            *(len(unscored), len(classes), unscored[0]),
        )
    if len(np.unique(labels[held])) < 2:
        return None
    predicted = solution.held_out_probabilities[held].argmax(1)
    return Scores.of(labels[held], predicted, classes, solution.groups[held], _DESIGN_EFFECT)

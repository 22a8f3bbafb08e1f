"""Gathers what can show the precision and recall of a model on frozen features: checks, or a given set.

Checks teach the model like any answer, so its own scores for them would flatter it. The answers are
therefore dealt into folds, and each is scored by a model that was solved without its fold.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from toor_tf.config.settings import Settings
from toor_tf.frozen.embedded_task import EmbeddedTask, embed_sets, embed_task
from toor_tf.frozen.solver.decision import KNOWN_CUT, Decision, Verdicts
from toor_tf.frozen.solver.solution import Solution
from toor_tf.inputs.task import NO_ANSWER, UNKNOWN, Task
from toor_tf.project.checks import Checking
from toor_tf.project.labels import Labels
from toor_tf.project.workspace import Workspace
from toor_tf.serving.description import likely_percentiles
from toor_tf.serving.evidence import CHECKS, TEST, VALIDATION, Evidence
from toor_tf.serving.operating_point import OperatingPoints, strongest

_FOLDS = 4  # Each costs a solve. With fewer, the models that are scored know much less than the real one.


class PoolSample(NamedTuple):
    """Pool images that together stand for the pool."""

    images: np.ndarray
    weights: np.ndarray
    truth: np.ndarray  # A class or UNKNOWN.
    left_open: np.ndarray  # As in `Evidence`.
    num_checks: int

    def evidence(
        self, classes: Sequence[str], known_score: np.ndarray, predicted: np.ndarray, groups: np.ndarray
    ) -> Evidence:
        """With a model's verdict for each of the images."""
        answers = (self.truth, self.left_open, self.weights)
        return Evidence(CHECKS, self.num_checks, tuple(classes), known_score, predicted, *answers, groups)


def pool_sample(checking: Checking, labels: Labels, classes: Sequence[str]) -> PoolSample | None:
    """The checks, and the images that were answered before they could be drawn, each for itself alone.

    A pool that is answered in full needs no sample: all its answers count as checks.
    """
    checked, weights, answers, drawn_from = checking.sampled(labels)
    is_answered, num_checks = labels.pool != NO_ANSWER, int(np.sum(answers != NO_ANSWER))
    if is_answered.all():
        checked, weights, answers, num_checks = checked[:0], weights[:0], answers[:0], len(labels.pool)
        drawn_from = ~is_answered
    if not num_checks:
        return None
    earlier = np.flatnonzero(is_answered & ~drawn_from)
    images, answers = np.append(checked, earlier), np.append(answers, labels.pool[earlier])
    weights = np.append(weights, np.ones(len(earlier)))
    numbers = [classes.index(name) if name in classes else UNKNOWN for name in labels.classes]
    reopened = np.column_stack([labels.unknown_before(labels.number_of(name))[images] for name in classes])
    return PoolSample(
        images,
        weights,
        np.array([*numbers, UNKNOWN, UNKNOWN])[answers],  # UNKNOWN and NO_ANSWER count from the end.
        reopened | (answers == NO_ANSWER)[:, None],
        num_checks,
    )


def cross_fitted(
    sample: PoolSample,
    classes: Sequence[str],
    answers: np.ndarray,
    visits: np.ndarray,
    solve: Callable[[np.ndarray], Solution],
    *,
    has_labels: bool = True,
) -> Evidence:
    """The sample, with verdicts that do not depend on the answers of their own visit.

    Args:
        sample: The images to score.
        classes: Their names, in the solver's order.
        answers: All that people have said of the pool.
        visits: For each pool image a number that its copies and the frames of its visit share.
        solve: From such answers to the model.
        has_labels: Whether anything but those answers teaches a class.
    """
    originals, groups = np.unique(visits[sample.images], return_inverse=True)
    folds = np.random.default_rng(0).permutation(len(originals)) % _FOLDS
    verdicts = Verdicts(np.zeros((len(groups), len(classes))), np.zeros(len(groups), np.float32))
    for fold in np.unique(folds).tolist():
        others = np.where(np.isin(visits, originals[folds == fold]), NO_ANSWER, answers)
        if has_labels or np.any(others >= 0):  # Otherwise there is no model, and nothing is found.
            pool, rows = solve(others).pool, folds[groups] == fold
            verdicts.probabilities[rows] = pool.probabilities[sample.images[rows]]
            verdicts.known_score[rows] = pool.known_score[sample.images[rows]]
    return sample.evidence(classes, verdicts.known_score, verdicts.predicted, groups)


def _of_checks(embedded: EmbeddedTask, sample: PoolSample) -> Evidence:
    data, solve = embedded.data, functools.partial(embedded.solve, embedded.solver())
    assert data.answers is not None
    has_labels = bool(data.own_labeled or (data.archived and np.any(data.archived.answers >= 0)))
    has_labels |= embedded.placed(data.words) is not None
    return cross_fitted(
        sample, data.classes, data.answers, embedded.index.visits, solve, has_labels=has_labels
    )


def frozen_evidence(
    settings: Settings, task: Task, decision: Decision, project: tuple[Checking, Labels] | None
) -> Evidence | None:
    """The strongest that there is for the `decision` that was solved from `task`."""
    data, samples = task.training, []
    if project and (sample := pool_sample(*project, data.classes)):
        samples.append(_of_checks(embed_task(settings, data), sample))
    for kind, given in ((TEST, task.test), (VALIDATION, data.validation)):
        if given:
            verdicts = decision.decide(embed_sets(settings, {kind: given.images})[kind])
            samples.append(Evidence.of_set(kind, data.classes, verdicts, given.labels, given.groups))
    return strongest(samples)


def project_points(workspace: Workspace, labels: Labels) -> OperatingPoints:
    """Those of the model that `train` would make of these labels. It goes the run's way, to get its cuts."""
    task = workspace.answered_task(labels)
    embedded = embed_task(workspace.settings, task.training)
    solution = embedded.solve(embedded.solver())
    evidence = frozen_evidence(workspace.settings, task, solution.decision, (workspace.checking, labels))
    return OperatingPoints(KNOWN_CUT, likely_percentiles(solution), evidence)

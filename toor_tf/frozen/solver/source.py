"""Tells whether the pool comes from another source than the labeled images, and adapts the labels if so.

Labeled images of one source all differ from their nearest pool images in the same way, whatever their class.
Those of a rare class differ from them too, but each class in a way of its own.
"""

import enum

import numpy as np

from toor_tf.frozen.solver.index import PoolIndex, graph_columns
from toor_tf.frozen.solver.neighbours import search
from toor_tf.frozen.solver.vectors import in_float32, one_hot, sample, unit_rows
from toor_tf.frozen.solver.views import fit_ridge

_NEAREST = 10  # Pool images, whose mean a labeled image is compared with.
# The mean cosine between the differences of two labeled images of unlike classes. It was about 0.01 on pools
# of the labels' source, up to 0.08 where those held none of the classes, and 0.03 to 0.75 on other sources.
# Under this, the labels merely cover a part of their classes, which the solver always allows for.
_CLEARLY_OTHER = 0.1
_LEAST_NOISE, _ERRORS = 0.08, 1.5  # The deviation of one such cosine, and the standard errors allowed for.
_MOST_COMPARED = 1000  # Labeled images.
_FEWEST_POOL = 50
_MATCHES = 8  # The clearest pool images of each class, towards which its labels are moved,
_CLASS_PULL = 0.5  # by this share of the distance that is left after all labels have moved together.
_ADAPTED = (
    "The pool seems to come from another source than the labeled images, so the model was adapted to the "
    "pool's. It assumes that your classes are in the pool; answers and checks will tell. --pool_source=same "
    "turns this off."
)


class PoolSource(enum.StrEnum):
    SAME = "same"
    OTHER = "other"

    @property
    def message(self) -> str:
        return _ADAPTED if self is PoolSource.OTHER else ""


def judge_source(index: PoolIndex, labeled: np.ndarray, labels: np.ndarray) -> PoolSource:
    """From the embeddings and classes of the user's own labeled images."""
    if len(index.sample) < _FEWEST_POOL or len(np.unique(labels)) < 2:
        return PoolSource.SAME  # Nothing tells a single class from its source.
    chosen = sample(np.arange(len(labels)), _MOST_COMPARED, seed=0)
    labeled, labels, columns = labeled[chosen], labels[chosen], graph_columns(index.projection)[-1]
    features = index.projection.project(labeled)[:, columns]
    nearest = search(index.features[index.sample, columns], features, _NEAREST)[1]
    around = np.mean([index.embeddings[column].astype(np.float32) for column in nearest.T], axis=0)
    cosine = _least_shared_cosine(unit_rows((labeled - around) / index.spread), labels)
    return PoolSource.OTHER if cosine > _CLEARLY_OTHER else PoolSource.SAME


def _least_shared_cosine(differences: np.ndarray, labels: np.ndarray) -> float:
    """The mean cosine between rows of unlike classes, less what chance may have added."""
    cosines, unlike = differences @ differences.T, labels[:, None] != labels
    alike = cosines[~unlike & ~np.eye(len(labels), dtype=bool)]
    mean, count = cosines[unlike].mean(), len(np.unique(labels))
    # As far as the rows of a class point the same way, each pair of classes counts only once.
    by_class = max(alike.mean() - mean, 0) if len(alike) else 0
    spread = max(cosines[unlike].std(), _LEAST_NOISE, differences.shape[1] ** -0.5)
    return float(
        mean - _ERRORS * spread * np.sqrt(2 / unlike.sum() + 2 * by_class**2 / (count * (count - 1)))
    )


def _match_means(index: PoolIndex, labeled: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """For each class, the mean embedding of the pool images that are most clearly of it."""
    projection = index.projection
    own, pool = projection.project(labeled), in_float32(index.features[index.sample])
    if targets.shape[1] == 1:
        scores = pool @ own.mean(0)[:, None]
    else:
        blocks = projection.blocks
        scores = np.sum([fit_ridge(own[:, part], targets, 1.0).logits(pool[:, part]) for part in blocks], 0)
        second, best = np.sort(scores, axis=1)[:, -2:].T[..., None]
        scores = np.where(scores == best, scores - second / 2, scores - np.ptp(scores))
    return index.embeddings[np.argsort(-scores, axis=0)[:_MATCHES]].mean(0, dtype=np.float32)


def moved_to_the_pool(index: PoolIndex, labeled: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The labeled images' embeddings, as they might be if the images came from the pool's source.

    They move onto the pool's mean, and then twice onto the mean of the classes' clearest matches, which
    leaves the pool's other things out. Lastly each class moves part of the way to its own matches.
    """
    labels = np.unique(labels, return_inverse=True)[1]
    targets = one_hot(labels, labels.max() + 1)
    class_means = targets.T @ labeled / targets.sum(0)[:, None]
    centred, class_means = labeled - class_means.mean(0), class_means - class_means.mean(0)
    centre = index.projection.mean
    if len(class_means) == 1:  # Centring would leave nothing of a single class.
        centre = _match_means(index, labeled, targets)[0]
    for _ in range(2):
        centre = _match_means(index, centred + centre, targets).mean(0)
    left = _match_means(index, centred + centre, targets) - (class_means + centre)
    return centred + centre + _CLASS_PULL * left[labels]

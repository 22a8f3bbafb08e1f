"""The pool images that the page shows: for each class and verdict, a spread over the scores."""

import dataclasses

import numpy as np

from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.insight.report.formatting import readable
from toor_tf.insight.report.thumbnails import thumbnail
from toor_tf.storage.pool_table import VERDICTS, PoolTable

MAX_IMAGES = 240
_ROW = 4  # Images in a row of the page. A group gets two rows while MAX_IMAGES allows.
_MAX_NAME = 120


@dataclasses.dataclass(frozen=True)
class Gallery:
    """One array entry per image shown, by falling known_score within each class and verdict."""

    thumbnails: np.ndarray  # Of bytes.
    names: np.ndarray
    predicted_class: np.ndarray
    verdict: np.ndarray
    known_score: np.ndarray
    transferability: np.ndarray  # NaN for methods without a bank.
    image_size: np.ndarray  # A scalar: the side of the images before they became thumbnails.


def _spread(scores: np.ndarray, most: int) -> np.ndarray:
    """Ranks `scores`, cuts them into `most` equal slices, and indexes the middle of each."""
    slices = min(most, len(scores))
    ranks = (2 * np.arange(slices) + 1) * len(scores) // (2 * max(slices, 1))
    return np.argpartition(-scores, ranks)[ranks]


def pick_gallery(pool: ImageSet, table: PoolTable, classes: np.ndarray) -> Gallery:
    most = 2 * _ROW if 2 * _ROW * len(VERDICTS) * len(classes) <= MAX_IMAGES else _ROW
    groups = []
    for index in classes[: MAX_IMAGES // (_ROW * len(VERDICTS))]:
        leaning = np.flatnonzero(table.predicted_class == index)
        for code in range(len(VERDICTS)):
            members = leaning[table.verdict[leaning] == code]
            groups.append(members[_spread(table.known_score[members], most)])
    picks = np.concatenate(groups)
    shown = pool.subset(picks)
    weights = table.transferability
    return Gallery(
        thumbnails=np.array([thumbnail(image) for image in shown.previews()]),
        names=np.array([readable(name, _MAX_NAME) for name in shown.names]),
        predicted_class=table.predicted_class[picks],
        verdict=table.verdict[picks],
        known_score=table.known_score[picks],
        transferability=np.full(len(picks), np.nan) if weights is None else weights[picks],
        image_size=np.array(pool.size),
    )

"""report_data.npz: all that the page needs of the images, so that it can be written without them."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]

from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.storage.formats import open_arrays, write_arrays
from toor_tf.storage.pool_table import VERDICTS, PoolTable
from toor_tf.training.report.formatting import readable
from toor_tf.training.report.review_pictures import ReviewPictures
from toor_tf.training.report.thumbnails import thumbnail

BINS = 50
MAX_CLASSES = 60


@dataclasses.dataclass(frozen=True)
class PoolCounts:
    # [truth, verdict, bin of known_score]. The first axis is (known, unknown), or has one entry
    # where the truth is not known.
    histogram: np.ndarray
    classes: np.ndarray  # The classes that most images lean to, the fullest first.
    class_counts: np.ndarray  # [len(classes), verdict].
    threshold: np.ndarray  # A scalar; NaN if there is none.

    @property
    def has_truth(self) -> bool:
        return len(self.histogram) == 2

    @property
    def verdict_counts(self) -> np.ndarray:
        return self.histogram.sum(axis=(0, 2))


def _tally(indices: tuple[np.ndarray, ...], shape: tuple[int, ...]) -> np.ndarray:
    return np.bincount(np.ravel_multi_index(indices, shape), minlength=np.prod(shape)).reshape(shape)


def count_pool(table: PoolTable, truly_known: np.ndarray | None, num_classes: int) -> PoolCounts:
    bins = np.clip(np.nan_to_num(table.known_score) * BINS, 0, BINS - 1).astype(np.uint8)
    if truly_known is None:
        histogram = _tally((table.verdict, bins), (len(VERDICTS), BINS))[None]
    else:
        histogram = _tally((np.logical_not(truly_known), table.verdict, bins), (2, len(VERDICTS), BINS))
    counts = _tally((table.predicted_class, table.verdict), (num_classes, len(VERDICTS)))
    totals = counts.sum(axis=1)
    classes = np.argsort(-totals, kind="stable")[: min(MAX_CLASSES, np.count_nonzero(totals))]
    threshold = np.array(np.nan if table.threshold is None else table.threshold)
    return PoolCounts(histogram, classes, counts[classes], threshold)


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


MAX_POINTS = 300  # The time grows with them, and every round pays it.
LABELED = -1  # In place of a verdict.
_MIN_POINTS = 5
_MAX_DIMENSIONS = 50


@dataclasses.dataclass(frozen=True)
class TsneMap:
    """One array entry per point."""

    points: np.ndarray  # [N, 2].
    classes: np.ndarray  # The label, or the class that a pool image leans to.
    verdict: np.ndarray
    truly_unknown: np.ndarray  # False where the truth is not known.


def _projected(rows: np.ndarray, seed: int) -> np.ndarray | None:
    # Imported here because it takes a second, which writing the page again need not pay.
    from sklearn.decomposition import PCA
    from sklearn.manifold import TSNE

    rows = np.nan_to_num(rows.reshape(len(rows), -1).astype(np.float64), posinf=0, neginf=0)
    extent = np.ptp(rows, axis=0).max()
    if len(rows) < _MIN_POINTS or extent == 0:
        return None
    dimensions = min(_MAX_DIMENSIONS, *rows.shape)
    tsne = TSNE(
        perplexity=min(20, (len(rows) - 1) / 3),
        init="pca" if dimensions > 1 else "random",
        max_iter=400,  # So few points have settled by then.
        angle=0.8,
        random_state=seed,
    )
    # On a busy machine, threads that spin while they wait for each other make this ten times slower.
    with threadpool_limits(1):
        rows = PCA(dimensions, random_state=seed).fit_transform((rows - rows.mean(axis=0)) / extent)
        return tsne.fit_transform(rows).astype(np.float32)


def map_features(
    labeled_features: np.ndarray,
    labels: np.ndarray,
    pool_features: np.ndarray,
    table: PoolTable | None,
    truly_known: np.ndarray | None,
    seed: int,
) -> TsneMap | None:
    """None if there is nothing to map: too few images, or the same features for all."""
    generator = np.random.default_rng(seed)

    def sample(features: np.ndarray, most: int) -> np.ndarray:
        return np.sort(generator.choice(len(features), min(most, len(features)), replace=False))

    picks = sample(labeled_features, max(MAX_POINTS // 4, MAX_POINTS - len(pool_features)))
    rows = labeled_features[picks]
    classes, verdict, unknown = labels[picks], np.full(len(picks), LABELED), np.zeros(len(picks), bool)
    if table:
        picks = sample(pool_features, MAX_POINTS - len(picks))
        rows = np.concatenate([rows, pool_features[picks]])
        classes = np.append(classes, table.predicted_class[picks])
        verdict = np.append(verdict, table.verdict[picks])
        known = np.ones(len(picks), bool) if truly_known is None else truly_known[picks]
        unknown = np.append(unknown, np.logical_not(known))
    points = _projected(rows, seed)
    return None if points is None else TsneMap(points, classes, verdict, unknown)


REPORT_DATA_FILE = "report_data.npz"
# Each part's name in the file, and its class, in the order of `ReportData`'s fields.
_PARTS = {"census": PoolCounts, "gallery": Gallery, "embedding": TsneMap}
_REVIEW = "labeling"


@dataclasses.dataclass(frozen=True)
class ReportData:
    """The file holds the arrays of each part that is not None, as `part.field`, and `review` as JSON."""

    pool_counts: PoolCounts | None = None
    gallery: Gallery | None = None
    tsne_map: TsneMap | None = None
    review: ReviewPictures | None = None  # Older runs have none.


def save_report_data(
    run_dir: Path,
    *,
    labeled_features: np.ndarray,
    labels: np.ndarray,
    pool: ImageSet | None,
    pool_features: np.ndarray,
    table: PoolTable | None,
    truly_known: np.ndarray | None,
    num_classes: int,
    seed: int,
    review: ReviewPictures | None = None,
) -> None:
    """Stores a bounded summary of the pool and of the feature space in `run_dir`.

    `pool` and `table` are None for a run without a pool. `truly_known` says for each pool image
    whether its class is a known one, if that can be told.
    """
    pool_counts = gallery = None
    if pool and table:
        pool_counts = count_pool(table, truly_known, num_classes)
        gallery = pick_gallery(pool, table, pool_counts.classes)
    report_data = ReportData(
        pool_counts, gallery, map_features(labeled_features, labels, pool_features, table, truly_known, seed)
    )
    arrays = {
        f"{part}.{field}": array
        for part, fields in zip(_PARTS, dataclasses.asdict(report_data).values(), strict=False)
        for field, array in (fields or {}).items()
    }
    if review:
        arrays[_REVIEW] = np.frombuffer(json.dumps(review).encode(), np.uint8)
    write_arrays(run_dir / REPORT_DATA_FILE, arrays)


def load_report_data(run_dir: Path) -> ReportData:
    parts: dict[str, Any] = {}
    with open_arrays(run_dir / REPORT_DATA_FILE) as stored:
        for part, kind in _PARTS.items():
            keys = [f"{part}.{field.name}" for field in dataclasses.fields(kind)]
            if any(key in stored for key in keys):
                parts[part] = kind(*(stored[key] for key in keys))
        if _REVIEW in stored:
            parts[_REVIEW] = json.loads(stored[_REVIEW].tobytes())
    return ReportData(*map(parts.get, (*_PARTS, _REVIEW)))

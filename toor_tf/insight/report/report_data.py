"""report_data.npz: all that the page needs of the images, so that it can be written without them."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.insight.report.gallery import Gallery, pick_gallery
from toor_tf.insight.report.pool_counts import PoolCounts, count_pool
from toor_tf.insight.report.review_pictures import ReviewPictures
from toor_tf.insight.report.tsne import TsneMap, map_features
from toor_tf.storage.arrays import open_arrays, write_arrays
from toor_tf.storage.pool_table import PoolTable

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

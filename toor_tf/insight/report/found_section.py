"""The page's first section: how many images each class has, and what they look like."""

from pathlib import Path
from typing import Any

import numpy as np

from toor_tf.insight.report.gallery import Gallery
from toor_tf.insight.report.pool_counts import MAX_CLASSES, PoolCounts
from toor_tf.insight.report.thumbnails import data_uri
from toor_tf.labeling.run_checks import COUNTS_FILE, PLAN_FILE
from toor_tf.storage.formats import read_versioned
from toor_tf.storage.pool_table import IN_DISTRIBUTION

_MAX_IMAGES = 96  # In all strips together, which keeps the page under its size limit.


def _thinned(indices: np.ndarray, most: int) -> np.ndarray:
    """At even steps, from the first to the last."""
    return indices[np.linspace(0, len(indices) - 1, min(most, len(indices))).round().astype(int)]


def found_section(
    run_dir: Path,
    pool: PoolCounts,
    gallery: Gallery,
    classes: list[str],
    tallies: list[dict[str, Any]] | None,
) -> dict[str, Any]:
    """`counts` and each row's `count` are None until there are checks.

    `tallies` is `found` of result.json, which the runs of earlier releases lack.
    """
    counts = read_versioned(run_dir / COUNTS_FILE) if (run_dir / COUNTS_FILE).exists() else None
    found = dict(zip(pool.classes.tolist(), pool.class_counts[:, IN_DISTRIBUTION].tolist(), strict=True))
    if tallies:  # Unlike the counts of `pool`, these cover every class.
        found = {index: tally["found"] for index, tally in enumerate(tallies)}
    largest = sorted(found, key=lambda index: -found[index])[:MAX_CLASSES]
    shown = range(len(classes)) if len(classes) <= MAX_CLASSES else largest
    kept, most = gallery.verdict == IN_DISTRIBUTION, _MAX_IMAGES // len(shown)
    rows = [
        {
            "name": classes[index],
            "found": found.get(index, 0),
            "distinct": tallies and tallies[index]["distinct"],
            "count": counts and counts["classes"][index],
            "strip": [
                {"picture": data_uri(gallery.thumbnails[at]), "name": gallery.names[at]}
                for at in _thinned(np.flatnonzero(kept & (gallery.predicted_class == index)), most)
            ],
        }
        for index in shown
    ]
    return {"rows": rows, "counts": counts, "can_check": (run_dir / PLAN_FILE).exists()}

"""The page's sections on the pool: what was found, the scores, and the galleries."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator, NullLocator

from toor_tf.project.run_checks import COUNTS_FILE, PLAN_FILE
from toor_tf.storage.formats import read_versioned
from toor_tf.storage.pool_table import IN_DISTRIBUTION
from toor_tf.training.report import chart
from toor_tf.training.report.chart import Chart, Key
from toor_tf.training.report.report_data import MAX_CLASSES, Gallery, PoolCounts
from toor_tf.training.report.thumbnails import data_uri

# A peak this many times the median bar would flatten the others on a linear axis.
_STEEP = 40
# The graph detector puts the images that it keeps above 0.5 and the others below, whatever the pool.
_GRAPH_NOTE = "The gap at 0.5 is the detector's cut itself, and no sign of a clean split."


def score_histogram(pool_counts: PoolCounts, threshold: float | None, detector_name: str | None) -> Chart:
    """Overlaid by truth where that is known, else stacked by verdict."""
    if pool_counts.has_truth:
        groups = list(
            zip(chart.TRUTH_NAMES, chart.TRUTH_COLORS, pool_counts.histogram.sum(axis=1), strict=True)
        )
        note = "The less the two shapes overlap, the better the detector."
    else:
        groups = list(zip(chart.VERDICT_NAMES, chart.VERDICT_COLORS, pool_counts.histogram[0], strict=True))
        note = "Two humps suggest two kinds of image; with one, any cut is less sure."
    if detector_name == "graph":
        note = f"{note} {_GRAPH_NOTE}" if pool_counts.has_truth else _GRAPH_NOTE
    totals = pool_counts.histogram.sum(axis=(0, 1))
    edges = np.linspace(0, 1, len(totals) + 1)
    legend = []
    stacked = np.zeros_like(totals)
    with chart.canvas(5.2, 3.0, left=0.65) as axes:
        for name, color, counts in groups:
            if not counts.any():
                continue
            if pool_counts.has_truth:
                axes.stairs(counts, edges, fill=True, color=color, alpha=0.3, linewidth=0)
                axes.stairs(np.where(counts > 0, counts, np.nan), edges, color=color, linewidth=1.3)
            else:
                axes.stairs(stacked + counts, edges, baseline=stacked, fill=True, color=color, linewidth=0)
                stacked = stacked + counts
            legend.append(Key(name, color))
        if threshold is not None:
            axes.axvline(threshold, color=chart.INK, linewidth=1.1, linestyle=(0, (4, 3)), clip_on=False)
            legend.append(Key(f"Threshold {threshold:.3g}", chart.INK, "dash"))
        axes.set(xlabel="Known score", ylabel="Images", xlim=(0, 1))
        if totals.max() > _STEEP * np.median(totals[totals > 0]):
            axes.set(yscale="log", ylim=(0.7, 1.5 * totals.max()), ylabel="Images (log scale)")
            axes.yaxis.set_minor_locator(NullLocator())
        else:
            axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(chart.short_number)
        return Chart("Scores", note, chart.rendered(axes), legend)


_MAX_PIXELATED_SIDE = 40


@dataclasses.dataclass(frozen=True)
class Picture:
    source: str
    name: str
    known_score: float
    transferability: float | None


@dataclasses.dataclass(frozen=True)
class Leaning:
    """The images that lean to one class. Both lists have an entry per verdict."""

    name: str
    counts: Sequence[int]
    pictures: Sequence[Sequence[Picture]]

    @property
    def has_pictures(self) -> bool:
        return any(self.pictures)


@dataclasses.dataclass(frozen=True)
class PoolSection:
    counts: Sequence[int]  # Per verdict.
    counts_by_truth: Sequence[Sequence[int]] | None  # Per verdict, of known and of unknown classes.
    histogram: Chart
    leanings: Sequence[Leaning]
    num_elsewhere: int  # Images that lean to a class which `leanings` has no room for.
    has_weights: bool
    pixelated: bool


def _pictures(gallery: Gallery, index: int, code: int) -> list[Picture]:
    return [
        Picture(
            data_uri(gallery.thumbnails[pick]),
            str(gallery.names[pick]),
            gallery.known_score[pick],
            None if np.isnan(gallery.transferability[pick]) else gallery.transferability[pick],
        )
        for pick in np.flatnonzero((gallery.predicted_class == index) & (gallery.verdict == code))
    ]


def pool_section(
    pool_counts: PoolCounts,
    gallery: Gallery,
    classes: Sequence[str],
    detector: Mapping[str, Any] | None,
    recycles: bool,
) -> PoolSection:
    threshold = (
        (detector or {}).get("threshold") if np.isnan(pool_counts.threshold) else float(pool_counts.threshold)
    )
    leanings = [
        Leaning(classes[index], counts, [_pictures(gallery, index, code) for code in range(len(counts))])
        for index, counts in zip(pool_counts.classes, pool_counts.class_counts.tolist(), strict=True)
    ]
    return PoolSection(
        counts=pool_counts.verdict_counts.tolist(),
        counts_by_truth=pool_counts.histogram.sum(axis=2).tolist() if pool_counts.has_truth else None,
        histogram=score_histogram(pool_counts, threshold, (detector or {}).get("name")),
        leanings=leanings,
        num_elsewhere=int(pool_counts.histogram.sum() - pool_counts.class_counts.sum()),
        has_weights=recycles and not np.isnan(gallery.transferability).all(),
        pixelated=int(gallery.image_size) <= _MAX_PIXELATED_SIDE,
    )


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

"""The t-SNE map, coloured by class, by verdict and by truth."""

from collections.abc import Sequence

import numpy as np

from toor_tf.reporting import chart
from toor_tf.reporting.chart import Chart, Key
from toor_tf.reporting.embedding import LABELED, Embedding
from toor_tf.runs.pool_table import IN_DISTRIBUTION

_Group = tuple[str, str, np.ndarray]  # A label, a colour and a mask of the points.


def _drawn(title: str, note: str, embedding: Embedding, groups: Sequence[_Group]) -> Chart:
    labeled = embedding.verdict == LABELED
    colors = np.full(len(labeled), "#ffffff")
    legend = []
    for label, color, members in groups:
        if members.any():
            colors[members] = color
            legend.append(Key(label, color))
    legend.append(Key("Labeled", chart.INK, "ring"))
    size = 15 if len(labeled) > 200 else 40
    with chart.canvas(4.4, 4.0, left=0.15, bottom=0.1) as axes:
        for members, outline in ((~labeled, 0), (labeled, 0.7)):
            x, y = embedding.points[members].T
            fill = colors[members].tolist()
            axes.scatter(x, y, size, facecolors=fill, edgecolors=chart.INK, linewidths=outline, alpha=0.85)
        axes.margins(0.03)
        axes.set_axis_off()
        return Chart(title, note, chart.rendered(axes), legend)


def _class_groups(embedding: Embedding, classes: Sequence[str]) -> list[_Group]:
    placed = np.isin(embedding.verdict, (LABELED, IN_DISTRIBUTION))
    counts = np.bincount(embedding.classes[placed], minlength=len(classes))
    colored = np.sort(np.argsort(-counts, kind="stable")[: len(chart.SERIES_COLORS)])
    return [
        *(
            (classes[index], color, placed & (embedding.classes == index))
            for index, color in zip(colored, chart.SERIES_COLORS, strict=False)
        ),
        ("Other classes", "#8792a3", placed & ~np.isin(embedding.classes, colored)),
        ("Out of distribution", "#d5dae2", ~placed),
    ]


def feature_maps(embedding: Embedding, classes: Sequence[str], *, has_truth: bool) -> list[Chart]:
    pool = embedding.verdict != LABELED
    note = "Pool images take the class they lean to." if pool.any() else "Mixed colours mean similar classes."
    maps = [_drawn("By class", note, embedding, _class_groups(embedding, classes))]
    if pool.any():
        masks = [embedding.verdict == code for code in range(len(chart.VERDICT_NAMES))]
        groups = list(zip(chart.VERDICT_NAMES, chart.VERDICT_COLORS, masks, strict=True))
        maps.append(_drawn("By verdict", "What the run made of each pool image.", embedding, groups))
    if has_truth:
        masks = [pool & ~embedding.truly_unknown, embedding.truly_unknown]
        groups = list(zip(chart.TRUTH_NAMES, chart.TRUTH_COLORS, masks, strict=True))
        maps.append(_drawn("By truth", "What each pool image really is.", embedding, groups))
    return maps

"""The t-SNE map, coloured by class, by verdict and by truth."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from toor_tf.storage.pool_table import IN_DISTRIBUTION
from toor_tf.training.report import chart
from toor_tf.training.report.chart import Chart, Key
from toor_tf.training.report.report_data import LABELED, TsneMap

_Group = tuple[str, str, np.ndarray]  # A label, a colour and a mask of the points.


def _drawn(title: str, note: str, tsne_map: TsneMap, groups: Sequence[_Group]) -> Chart:
    labeled = tsne_map.verdict == LABELED
    colors = np.full(len(labeled), "#ffffff")
    legend = []
    for label, color, members in groups:
        if members.any():
            colors[members] = color
            legend.append(Key(label, color))
    legend.append(Key("Labeled", chart.INK, "ring"))
    style: dict[str, Any] = {
        "markersize": 4.5 if len(labeled) > 200 else 6.5,
        "markeredgecolor": chart.INK,
        "alpha": 0.85,
    }
    with chart.canvas(4.4, 4.0, left=0.15, bottom=0.1) as axes:
        for members, outline in ((~labeled, 0), (labeled, 0.7)):
            for color in np.unique(colors[members]):  # Ten times as fast as a scatter of many colours.
                x, y = tsne_map.points[members & (colors == color)].T
                axes.plot(x, y, "o", color=color, markeredgewidth=outline, **style)
        axes.margins(0.03)
        axes.set_axis_off()
        return Chart(title, note, chart.rendered(axes), legend)


def _class_groups(tsne_map: TsneMap, classes: Sequence[str]) -> list[_Group]:
    placed = np.isin(tsne_map.verdict, (LABELED, IN_DISTRIBUTION))
    counts = np.bincount(tsne_map.classes[placed], minlength=len(classes))
    colored = np.sort(np.argsort(-counts, kind="stable")[: len(chart.SERIES_COLORS)])
    return [
        *(
            (classes[index], color, placed & (tsne_map.classes == index))
            for index, color in zip(colored, chart.SERIES_COLORS, strict=False)
        ),
        ("Other classes", "#8792a3", placed & ~np.isin(tsne_map.classes, colored)),
        ("Out of distribution", "#d5dae2", ~placed),
    ]


def feature_maps(tsne_map: TsneMap, classes: Sequence[str], *, has_truth: bool) -> list[Chart]:
    pool = tsne_map.verdict != LABELED
    note = "Pool images take the class they lean to." if pool.any() else "Mixed colours mean similar classes."
    maps = [_drawn("By class", note, tsne_map, _class_groups(tsne_map, classes))]
    if pool.any():
        masks = [tsne_map.verdict == code for code in range(len(chart.VERDICT_NAMES))]
        groups = list(zip(chart.VERDICT_NAMES, chart.VERDICT_COLORS, masks, strict=True))
        maps.append(_drawn("By verdict", "What the run made of each pool image.", tsne_map, groups))
    if has_truth:
        masks = [pool & ~tsne_map.truly_unknown, tsne_map.truly_unknown]
        groups = list(zip(chart.TRUTH_NAMES, chart.TRUTH_COLORS, masks, strict=True))
        maps.append(_drawn("By truth", "What each pool image really is.", tsne_map, groups))
    return maps

import csv

import pytest
from PIL import Image

from toor_tf.training.experiments.grid import Grid
from toor_tf.training.experiments.plots import plot_figure

SWEEP = """
    seeds: [0, 1]
    plot: true
    sweep: {zeta: [0.5, 0, 0.75]}
    rows: {TOOR: {}}
    paper: {test_accuracy: {TOOR: [78.25 +- 0.62, null, 77.81]}}
"""
HARDWARE = {"cpu": "Xeon", "cores": 2, "gpus": ["T4"], "precision": "float32", "replicas": 1}


def table_cells(path):
    lines = [line for line in path.read_text(encoding="utf-8").splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in line[2:-2].split(" | ")] for line in lines]


@pytest.fixture
def swept(load, finish, tmp_path):
    """Two seeds finished at zeta 0.5 and 0, and none at 0.75."""
    pipeline = load(SWEEP, steps=50, data_dir="private")
    grid = Grid(pipeline, tmp_path)
    for run, accuracy in zip(grid.runs, [0.70, 0.80, None, 0.74, 0.82, None], strict=True):
        if accuracy:
            finish(run, test_accuracy=accuracy, steps=50, hardware=HARDWARE)
    return pipeline, grid.tabulate()


def test_tables_and_plot(swept, tmp_path):
    headings, _, row = table_cells(tmp_path / "demo.md")
    assert dict(zip(headings, row, strict=True)) == {
        "": "TOOR",
        "zeta 0.5": "72.00 ± 2.83 (n=2)",
        "zeta 0.5, paper": "78.25 ± 0.62",
        "zeta 0": "81.00 ± 1.41 (n=2)",
        "zeta 0.75": "-",
        "zeta 0.75, paper": "77.81",
    }
    assert (
        "- Overrides: `--steps=50`\n- Steps: 50\n- Seeds: 0, 1\n"
        "- Hardware: Xeon, 2 cores, GPUs: T4, float32\n- Finished runs: 4 of 6\n"
    ) in (tmp_path / "demo.md").read_text(encoding="utf-8")

    with (tmp_path / "demo.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    keys = ("column", "mean", "deviation", "runs", "paper_mean", "paper_deviation")
    assert [[row[key] for key in keys] for row in rows] == [
        ["0.5", "72", "2.82843", "2", "78.25", "0.62"],
        ["0", "81", "1.41421", "2", "", ""],
        ["0.75", "", "", "0", "77.81", ""],
    ]

    with Image.open(tmp_path / "demo-test_accuracy.png") as image:
        assert image.format == "PNG"
    [axes] = plot_figure(*swept, "test_accuracy").axes
    ours, paper = axes.lines
    assert list(ours.get_xdata()) == [0, 0.5, 0.75]
    assert list(ours.get_ydata()[:2]) == pytest.approx([81, 72])
    assert list(paper.get_ydata()[1:]) == [78.25, 77.81]
    shaded = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert (shaded.min(), shaded.max()) == pytest.approx((72 - 8**0.5, 81 + 2**0.5))


def test_a_deviation_between_single_runs_is_drawn_as_a_bar(load, finish, tmp_path):
    pipeline = load(SWEEP)
    grid = Grid(pipeline, tmp_path)
    for run, accuracy in zip(grid.runs, [0.70, 0.80, 0.60, 0.74], strict=False):
        finish(run, test_accuracy=accuracy)
    [axes] = plot_figure(pipeline, grid.tabulate(), "test_accuracy").axes
    [bar] = [each for each in axes.collections[0].get_segments() if len(each)]
    assert bar.ravel() == pytest.approx([0.5, 72 - 8**0.5, 0.5, 72 + 8**0.5])


def test_figures_become_columns_and_nulls_are_not_counted(load, finish, tmp_path):
    grid = Grid(load("seeds: [0, 1]\nfigures: [recycled_share, pool_auroc]\nrows: {A|B: {}}"), tmp_path)
    finish(grid.runs[0], recycled_share=0.0, pool_auroc=None)
    finish(grid.runs[1], recycled_share=0.2, pool_auroc=0.9)
    grid.tabulate()
    headings, _, row = table_cells(tmp_path / "demo.md")
    assert headings == ["", "OOD counted as ID (%)", "Pool AUROC"]
    assert row == [r"A\|B", "10.00 ± 14.14 (n=2)", "0.900 (n=1)"]

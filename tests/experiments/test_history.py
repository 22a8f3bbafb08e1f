import json
from pathlib import Path

from PIL import Image

from toor_tf.config.settings import Settings
from toor_tf.training.experiments.grid import Grid
from toor_tf.training.experiments.pipeline_file import read_pipeline
from toor_tf.training.experiments.plots import plot_histories, read_history

ROOT = Path(__file__).parents[2]


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def test_a_run_without_history_json_is_read_from_its_newest_readable_checkpoint(tmp_path):
    assert read_history(tmp_path) == []
    for step in (1, 2):
        write(tmp_path / f"checkpoints/step-{step}/state.json", json.dumps({"history": [{"step": step}]}))
    write(tmp_path / "checkpoints/step-3/state.json", "{")
    assert read_history(tmp_path) == [{"step": 2}]


def test_each_run_is_drawn_where_it_has_figures(tmp_path):
    records = [{"step": 5, "validation_accuracy": 0.5}, {"step": 10, "validation_accuracy": 0.75}]
    write(tmp_path / "history.json", json.dumps({"records": records}))
    stored = ROOT / "tests/stored/format-2-recipe-3/run"
    canvas = plot_histories({"Supervised": [tmp_path], "TOOR": [tmp_path / "not begun", stored]})
    assert canvas.axes[0].lines[0].get_xydata().tolist() == [[5, 50], [10, 75]]
    styles = [[(line.get_color(), line.get_linestyle()) for line in axes.lines] for axes in canvas.axes]
    assert styles == [[("C0", "-"), ("C1", "--")], [("C1", "--")], [("C1", "--")]]


def test_a_pipeline_asks_for_the_plot(load, tmp_path):
    Grid(load("plot_history: true\nrows: {A: {}}"), tmp_path).tabulate()
    with Image.open(tmp_path / "demo-history.png") as image:
        assert image.format == "PNG"


def test_the_small_pipeline_has_the_settings_of_its_flag_file():
    lines = (ROOT / "flags/paper_cifar10_small.cfg").read_text().splitlines()
    settings = Settings(**read_pipeline(ROOT / "pipelines/paper_cifar10_small.yaml").settings)
    assert set(settings.as_flags()) == {line for line in lines if line.startswith("--")}

from pathlib import Path

import pytest

from toor_tf.config.resolution import check
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.training.experiments.pipeline_file import read_pipeline
from toor_tf.training.experiments.plan import distinct_runs, plan_cells, run_name, shard_of

ROOT = Path(__file__).parents[2]
GRID = """
    seeds: [0, 1]
    settings: {steps: 1000}
    sweep: {zeta: [0, 0.5]}
    rows:
      Supervised: {method: supervised}
      No recycling: {method: toor, adversarial_weight: 0}
      TOOR: {method: toor}
    panels:
      CIFAR: {settings: {dataset: cifar10}, paper: {test_accuracy: {TOOR: [80, 78]}}}
      SVHN: {settings: {dataset: svhn}}
"""


def runs_of(pipeline):
    return distinct_runs(plan_cells(pipeline, Path("out")))


def values(pipeline, setting):
    return {getattr(run.settings, setting) for run in runs_of(pipeline)}


@pytest.mark.parametrize("path", sorted((ROOT / "pipelines").glob("*.yaml")), ids=lambda path: path.stem)
def test_every_shipped_pipeline_can_run(path):
    pipeline = read_pipeline(path)
    for run in runs_of(pipeline):
        check(run.settings)
    assert f"python -m toor_tf.experiment pipelines/{path.name}" in path.read_text(encoding="utf-8")
    if "cifar100_imagenet" in values(pipeline, "dataset"):
        assert "model-labelled stand-in" in " ".join(pipeline.notes)


def test_the_grid_is_crossed_seed_by_seed(load):
    runs = runs_of(load(GRID))
    assert [run.settings.seed for run in runs] == [0] * 12 + [1] * 12
    assert runs[3].label == "CIFAR / No recycling / zeta=0.5 / seed 0"
    assert (runs[3].settings.zeta, runs[3].settings.adversarial_weight) == (0.5, 0)
    assert len({run.settings.run_dir for run in runs} | {run.settings.export_dir for run in runs}) == 48


def test_names_follow_only_what_decides_the_result():
    name = run_name(Settings(dataset="cifar10"))
    assert name.startswith("cifar10-toor-seed0-")
    assert name == run_name(Settings(dataset="cifar10", method="toor", zeta="0.50", labels_per_class=400))
    assert name == run_name(Settings(dataset="cifar10", data_dir="elsewhere", threads=2))
    assert name != run_name(Settings(dataset="cifar10", steps=10))
    assert run_name(Settings(labeled="a")) != run_name(Settings(labeled="b"))
    assert "/" not in run_name(Settings(dataset="imagenet_resized/32x32"))


def test_equal_runs_are_trained_once(load):
    pipeline = load("rows: {A: {method: supervised}}\nsweep: {regularizer: [pi, vat]}")
    assert len(runs_of(pipeline)) == 1


def test_a_cell_that_cannot_run_is_named(load):
    with pytest.raises(ToorError, match=r"Deep can't run: .*depth"):
        runs_of(load("rows: {Deep: {backbone: wrn-11-1}}"))


def test_an_override_reaches_every_run_and_renames_it(load):
    short = load(GRID, steps=50)
    assert values(short, "steps") == {50}
    assert not values(short, "run_dir") & values(load(GRID), "run_dir")


@pytest.mark.parametrize(
    ("setting", "value", "count"), [("dataset", "svhn", 12), ("zeta", 0.5, 12), ("method", "toor", 16)]
)
def test_an_override_of_what_varies_narrows_the_grid(load, setting, value, count):
    narrowed = load(GRID, **{setting: value})
    assert values(narrowed, setting) == {value}
    assert len(runs_of(narrowed)) == count
    assert values(narrowed, "run_dir") < values(load(GRID), "run_dir")


def test_a_new_value_replaces_an_axis_under_its_own_name(load):
    [panel] = load(GRID, dataset="digits", zeta=0.4).panels
    assert (panel.name, panel.settings, panel.paper) == ("dataset=digits", {"dataset": "digits"}, {})
    assert [(column.name, column.settings) for column in panel.columns] == [("0.4", {"zeta": 0.4})]


def test_an_ablated_row_keeps_its_value_and_says_so(load):
    pipeline = load(GRID, adversarial_weight=0.1)
    assert values(pipeline, "adversarial_weight") == {0, 0.1}
    assert pipeline.notes == ("These keep their own adversarial_weight: No recycling.",)


def test_a_setting_that_every_row_repeats_is_overridden(load):
    text = "rows: {A: {steps: 900, method: toor}, B: {steps: 900, method: plain}}"
    assert [run.settings.steps for run in runs_of(load(text, steps=50))] == [50, 50]


def test_another_data_set_drops_the_papers_figures(load):
    text = "settings: {dataset: svhn}\nrows: {A: {}}\npaper: {test_accuracy: {A: 90}}"
    assert load(text, dataset="svhn").panels[0].paper
    assert not load(text, dataset="digits").panels[0].paper


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ({"method": "uasd"}, "one of supervised, toor"),
        ({"seed": 1}, "--seeds"),
        ({"run_dir": "x"}, "--output_dir"),
    ],
)
def test_refused_overrides(load, override, message):
    with pytest.raises(ToorError, match=message):
        load(GRID, **override)


def test_shards_share_out_every_run_once(load):
    runs = runs_of(load(GRID))
    shards = [shard_of(runs, f"{index}/5") for index in range(1, 6)]
    assert [len(shard) for shard in shards] == [5, 5, 5, 5, 4]
    assert {run for shard in shards for run in shard} == set(runs)
    for shard in ("0/5", "6/5", "2", "1/0"):
        with pytest.raises(ToorError, match="from 1 to N"):
            shard_of(runs, shard)

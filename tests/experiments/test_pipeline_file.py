import re

import pytest

from toor_tf.errors import ToorError
from toor_tf.training.experiments.pipeline_file import read_pipeline

ROWS = "rows: {A: {}}\n"
SWEEP = ROWS + "sweep: {zeta: [0, 0.5]}\n"


def test_panels_inherit_what_they_do_not_give(load):
    first, second = load(
        SWEEP
        + "panels:\n"
        + "  One: {settings: {dataset: svhn}}\n"
        + "  Two: {columns: {Few: {labels_per_class: 5}}}\n"
    ).panels
    assert (first.swept, [column.name for column in first.columns]) == ("zeta", ["0", "0.5"])
    assert (second.swept, [column.name for column in second.columns]) == (None, ["Few"])
    assert first.rows == second.rows
    assert first.settings == {"dataset": "svhn"}


def test_values_mean_what_they_do_as_flags(load):
    pipeline = load(ROWS + "settings: {xla: on, learning_rate: 3e-4, steps: 010, known_classes: [no, 07]}")
    expected = {"xla": "on", "learning_rate": 3e-4, "steps": 10, "known_classes": ("no", "07")}
    assert pipeline.settings == expected


def test_paper_figures_line_up_with_columns(load):
    text = "sweep: {zeta: [0, 0.5, 1]}\npaper: {test_accuracy: {A: [70.5 ± 0.25, null, 60]}}"
    assert load(ROWS + text).panels[0].paper == {
        ("test_accuracy", "A", "0"): (70.5, 0.25),
        ("test_accuracy", "A", "1"): (60, None),
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROWS + "seed: [1]", "under seed: 'seed' is unknown. Did you mean seeds?"),
        ("rows:\n  A: {}\n  A: {}", "'A' is given twice"),
        ("rows:\n  A: {metod: toor}", "under rows > A: There is no setting 'metod'"),
        (ROWS + "panels: {P: {dataset: svhn}}", "under panels > P > dataset: 'dataset' is unknown"),
        (ROWS + "settings: {zeta: 2}", "under settings: --zeta=2 is out of range"),
        (ROWS + "settings: {zeta: 0,5}", "decimals with a point"),
        (ROWS + "settings: {seed: 1}", "Use --seeds"),
        (ROWS + "seeds: 5", "under seeds: Input should be a valid list"),
        (ROWS + "seeds: [1, 1]", "Seeds must be different"),
        (ROWS + "figures: [accuracy]", "'accuracy' is unknown"),
        (ROWS + "plot: true", "A plot needs"),
        (ROWS + "sweep: {zeta: [0.5, 0.50]}", "given twice"),
        (ROWS + "sweep: {zeta: [0], steps: [9]}", "names one setting"),
        (SWEEP + "columns: {C: {}}", "not both"),
        (SWEEP + "paper: {test_accuracy: {B: [1, 2]}}", "In `paper`, 'B' is unknown"),
        (SWEEP + "paper: {test_accuracy: {A: 1}}", "needs 2, one figure a column, and has 1"),
        (ROWS + "paper: {test_accuracy: {A: 7 +-}}", "is not a figure"),
        ("rows: {A: {zeta: 1}}\nsweep: {zeta: [0]}", "The columns set zeta too"),
        ("title: No rows", "`rows` is missing"),
        ("rows: [A]", "under rows: Input should be a valid dictionary"),
        ("rows:\n\tA: {}", "line 2"),
        ("# Nothing", "`rows` is missing"),
    ],
)
def test_mistakes_name_their_place(load, text, message):
    with pytest.raises(ToorError, match=rf"(?s)demo\.yaml.*{re.escape(message)}"):
        load(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows(tmp_path, encoding):
    path = tmp_path / "demo.yaml"
    path.write_text("rows:\n  Π-model: {method: plain}\n", encoding=encoding, newline="\r\n")
    [row] = read_pipeline(path).panels[0].rows
    assert (row.name, row.settings) == ("Π-model", {"method": "plain"})


def test_text_pasted_from_a_web_page(load):
    [row] = load("rows:\n  A: {method: plain}".replace(" ", "\N{NO-BREAK SPACE}")).panels[0].rows
    assert (row.name, row.settings) == ("A", {"method": "plain"})


def test_a_mistyped_path_gets_a_suggestion(tmp_path):
    (tmp_path / "demo.yaml").touch()
    with pytest.raises(ToorError, match=r"Did you mean .*demo\.yaml"):
        read_pipeline(tmp_path / "demo")

import csv
import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.inputs.answer_words import NO_ANSWER, UNKNOWN
from toor_tf.inputs.sources.task_loader import load_task
from toor_tf.insight.review.check_file import read_checks
from toor_tf.insight.review.check_plan import load_plan, plan_checks, save_plan
from toor_tf.insight.review.count_estimator import estimate_counts
from toor_tf.insight.review.counts import write_counts
from toor_tf.insight.review.manifests import write_checks
from toor_tf.storage.pool_table import DISCARDED, IN_DISTRIBUTION, PoolTable
from toor_tf.storage.spreadsheet import as_written, write_csv

CLASSES = ["cat", "007", "=rare"]


def simulated_pool(sizes=(400, 100, 20), others=2500, separation=2.5):
    """The truth, and the table and probabilities of a model that keeps too much."""
    random = np.random.default_rng(0)
    truth = np.repeat([0, 1, 2, UNKNOWN], [*sizes, others])
    logits = random.normal(size=(len(truth), 3)) + separation * (truth[:, None] == np.arange(3))
    probabilities = np.exp(logits) / np.exp(logits).sum(1, keepdims=True)
    known = 1 / (1 + np.exp(1.2 - logits.max(1)))
    verdict = np.where(known > 0.5, IN_DISTRIBUTION, DISCARDED)
    return truth, PoolTable(verdict, logits.argmax(1), probabilities.max(1), known), probabilities


def test_weighing_back_by_the_inclusion_probabilities_is_unbiased():
    truth, table, probabilities = simulated_pool()
    totals = []
    for seed in range(300):
        plan = plan_checks(table, probabilities, None, seed)
        totals.append(np.sum((truth[plan.images[:150]] == 0) / plan.inclusion_probabilities(150)))
    assert np.mean(totals) == pytest.approx(400, abs=3 * np.std(totals) / np.sqrt(300))


@pytest.mark.parametrize("separation", [0.0, 2.5], ids=["useless model", "fair model"])
def test_intervals_hold_the_true_counts(separation):
    truth, table, probabilities = simulated_pool(separation=separation)
    held, widths = [], []
    for seed in range(60):
        plan = plan_checks(table, probabilities, None, seed)
        counts = [each.size for each in estimate_counts(plan, truth[plan.images[:150]])]
        held.append([each.low <= n <= each.high for each, n in zip(counts, (400, 100, 20, 520), strict=True)])
        widths.append(counts[0].high - counts[0].low)
    assert np.mean(held) >= 0.93 and np.mean(held, axis=0).min() >= 0.88
    assert np.mean(widths) < 1.5 * 400


def test_checking_everything_gives_exact_figures_and_earlier_answers_count():
    truth, table, probabilities = simulated_pool((40, 10, 5), 45)
    plan = plan_checks(table, probabilities, None, 0)
    cats = estimate_counts(plan, truth[plan.images])[0]
    found = (table.verdict == IN_DISTRIBUTION) & (table.predicted_class == 0)
    right = np.sum(found & (truth == 0))
    assert cats.precision == pytest.approx([right / found.sum()] * 3)
    assert cats.recall == pytest.approx([right / 40] * 3)

    answers = np.where(np.arange(100) % 3, NO_ANSWER, truth)
    plan = plan_checks(table, probabilities, answers, 0)
    assert (answers[plan.images] == NO_ANSWER).all()
    counts = [each.size for each in estimate_counts(plan, truth[plan.images])]
    assert counts == [(n, n, n) for n in (40, 10, 5, 55)]


@pytest.fixture
def count(tmp_path):
    """Counts from the true answers to 150 rows, as `change` leaves them."""
    truth, table, probabilities = simulated_pool((400, 100, 0))
    plan = plan_checks(table, probabilities, None, 0)
    save_plan(tmp_path, plan, [f"/pool/{image}.png" for image in plan.images])
    (tmp_path / "result.json").write_text(json.dumps({"format_version": 1, "classes": CLASSES}))

    def run(change=lambda rows: rows):
        names = [CLASSES[label] if label >= 0 else "unknown" for label in truth[plan.images[:150]]]
        rows = list(zip(load_plan(tmp_path)[1], names, strict=False))
        write_csv(tmp_path / "checks.csv", ("path", "label"), change(rows))
        return write_counts(tmp_path, tmp_path / "checks.csv")

    return run


def test_a_class_that_no_check_met_gets_a_range_and_no_estimate(count, tmp_path):
    counts = count()
    rare = counts["classes"][2]
    assert (rare["estimate"], rare["low"], rare["checked"]) == (None, 0, 0) and rare["high"] > 10
    assert len(counts["notes"]) == 1 and "No check met '=rare'" in counts["notes"][0]
    lines = (tmp_path / "counts.csv").read_text().splitlines()
    assert lines[0] == "class,found,estimate,low,high,checked" and lines[3].startswith("'=rare,")


def test_the_two_files_agree_at_every_moment_at_which_a_kill_could_come(count, tmp_path, monkeypatch):
    count(lambda rows: rows[:50])
    replace, seen = Path.replace, []

    def replace_and_look(source, target):
        replace(source, target)
        with (tmp_path / "counts.csv").open() as file:
            table = [int(row["checked"]) for row in csv.DictReader(file)]
        if (stored := tmp_path / "counts.json").exists():
            assert table == [row["checked"] for row in json.loads(stored.read_text())["classes"]]
            seen.append(table)

    monkeypatch.setattr(Path, "replace", replace_and_look)
    count()
    assert seen[0] != seen[-1]


def test_exact_copies_are_asked_about_once_and_all_counted(tmp_path):
    truth, table, probabilities = simulated_pool((40, 10, 6), 44)
    plan = plan_checks(table, probabilities, None, 0)
    asked = save_plan(tmp_path, plan, [f"/pool/{image}.png" for image in plan.images], np.arange(100) // 2)
    (tmp_path / "result.json").write_text(json.dumps({"format_version": 1, "classes": CLASSES}))
    labels = (truth[int(Path(path).stem)] for path in asked)
    rows = zip(asked, (CLASSES[label] if label >= 0 else "unknown" for label in labels), strict=True)
    write_csv(tmp_path / "checks.csv", ("path", "label"), rows)
    counts = write_counts(tmp_path, tmp_path / "checks.csv")
    assert [(row["low"], row["high"]) for row in counts["classes"]] == [(40, 40), (10, 10), (6, 6)]
    assert counts["num_checks"] == 50 and "50 of the pool's 100 images are distinct" in counts["notes"][0]


def test_a_spreadsheet_may_sort_the_rows_and_drop_leading_zeros(count):
    assert count(lambda rows: sorted((path, label.lstrip("0")) for path, label in rows)) == count()


def test_skipped_rows_widen_the_interval_and_are_named(count):
    whole, counts = count(), count(lambda rows: [row for at, row in enumerate(rows) if at % 10 != 3])
    assert "15 of the first 150 rows were skipped" in counts["notes"][0]
    assert counts["classes"][1]["high"] > 1.5 * whole["classes"][1]["high"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda rows: [(path, "") for path, _ in rows], "has no answers"),
        (lambda rows: [row for row in rows if row[1] == "cat"], "no random sample"),
        (lambda rows: [*rows, ("/other/1.png", "cat")], "line 152: this run did not ask for /other/1.png"),
        (lambda rows: [(rows[0][0], "Cat"), *rows[1:]], "Did you mean 'cat'"),
    ],
)
def test_checks_that_are_no_sample_of_this_run_are_refused(count, change, cause):
    with pytest.raises(ToorError, match=cause):
        count(change)


def test_checks_of_oddly_named_images_are_matched(tmp_path):
    files = [tmp_path / name for name in ("b\udcff.png", "Ba\u0308r, x.png", " s .png")]
    for number, file in enumerate(files):
        file.write_text(str(number))
    listed = [as_written(str(path)) for path in (*files, "-1.png", "unlabeled/7")]
    write_csv(tmp_path / "checks.csv", ("path", "label"), zip(listed, "ababa", strict=True))
    assert read_checks(tmp_path / "checks.csv", listed, ["a", "b"], None).labels.tolist() == [0, 1, 0, 1, 0]


def test_the_same_file_is_counted_and_answers_the_next_round(tmp_path):
    names = [
        *(f"labeled/{name}/{n}" for name in CLASSES for n in range(5)),
        *(f"pool/{n}" for n in range(20)),
    ]
    for shade, name in enumerate(names):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        Image.new("L", (8, 8), shade).save(tmp_path / f"{name}.png")
    settings = Settings(
        labeled=tmp_path / "labeled", unlabeled=tmp_path / "pool", recipe="fast", image_size=8
    )
    data = load_task(settings)[0].training
    _, table, probabilities = simulated_pool((5, 5, 5), 5)
    plan = plan_checks(table, probabilities, None, 0)
    write_checks(tmp_path, data, plan)
    (tmp_path / "result.json").write_text(json.dumps({"format_version": 1, "classes": data.classes}))
    file, labels = tmp_path / "check_next.csv", [*data.classes, "unknown", *[""] * 16]
    write_csv(file, ("path", "label"), zip(load_plan(tmp_path)[1], labels, strict=True))

    assert [row["checked"] for row in write_counts(tmp_path, file)["classes"]] == [1, 1, 1]
    answers = load_task(dataclasses.replace(settings, answers=(str(file),)))[0].training.answers
    assert answers[plan.images].tolist() == [0, 1, 2, UNKNOWN, *[NO_ANSWER] * 16]


def test_a_run_is_counted_without_tensorflow_and_its_report_shows_it(train, tmp_path):
    train()
    run = tmp_path / "run"
    assert "the model's guess" in (run / "report.html").read_text(encoding="utf-8")
    with (run / "pool.csv").open() as pool, (run / "check_next.csv").open() as checks:
        truth = {row["image"]: row["true_class"] for row in csv.DictReader(pool)}
        paths = [row["path"] for row in csv.DictReader(checks)]
    classes = json.loads((run / "result.json").read_text())["classes"]
    labels = [truth[path] if truth[path] in classes else "unknown" for path in paths[:60]]
    write_csv(tmp_path / "checks.csv", ("path", "label"), zip(paths, labels, strict=False))
    code = "import runpy, sys; sys.modules['tensorflow'] = None\n"
    code += "runpy.run_module('toor_tf.count', run_name='__main__')"
    subprocess.check_call([sys.executable, "-c", code, f"--run_dir={run}", f"--checks={tmp_path}/checks.csv"])
    with (run / "counts.csv").open() as file:
        assert [int(row["checked"]) for row in csv.DictReader(file)] == list(map(labels.count, classes))
    page = (run / "report.html").read_text(encoding="utf-8")
    assert "rest on 60 checks" in page and "the model's guess" not in page

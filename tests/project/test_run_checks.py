"""Checks that are answered in a spreadsheet, for a run that has no project."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from toor_tf.errors import ToorError
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.task import UNKNOWN, LabeledSet, TrainingData
from toor_tf.project.checks import Checking
from toor_tf.project.run_checks import (
    RunChecks,
    count_lines,
    plan_checks,
    project_of_run,
    take_checks,
    write_counts,
)
from toor_tf.storage.spreadsheet import write_csv

CLASSES = ("cat", "007", "=rare")


def simulated_run(folder, sizes=(400, 100, 0), others=2500, copies=1, names=None):
    """Saves the checks of a model that keeps too much, and returns the true answer of each listed path."""
    random = np.random.default_rng(0)
    truth = np.repeat([0, 1, 2, UNKNOWN], [*sizes, others])
    logits = random.normal(size=(len(truth), 3)) + 2.5 * (truth[:, None] == np.arange(3)) - 1.2
    rows, names = np.arange(len(truth)), names or [f"/pool/{image}.png" for image in range(len(truth))]
    pool = ImageSet(np.empty((0, 0, 0, 3), np.uint8), rows, names, (1 + rows // copies).astype(np.uint64))
    none = LabeledSet(pool.subset(rows[:0]), rows[:0])
    found = np.where(logits.max(1) > 0, logits.argmax(1), UNKNOWN)
    run = plan_checks(TrainingData(CLASSES, none, pool, none), found, 1 / (1 + np.exp(-logits)), 0, None)
    run.save(folder)
    (folder / "result.json").write_text(json.dumps({"format_version": 1, "classes": CLASSES}))
    return [
        (path, (*CLASSES, "unknown", "")[truth[image]])
        for path, image in zip(run.paths, run.listed, strict=True)
    ]


def counted(folder, rows):
    write_csv(folder / "checks.csv", ("path", "label"), rows)
    run = RunChecks.load(folder)
    checking = Checking(answers := project_of_run(run), seed=0)
    checking.save(run.rounds)
    notes = take_checks(folder / "checks.csv", run, answers, checking, None)
    return write_counts(folder, run, answers.labels, answers, checking, notes)


@pytest.fixture
def count(tmp_path):
    """Counts from the true answers to 150 rows, as `change` leaves them."""
    rows = simulated_run(tmp_path)[:150]
    return lambda change=list: counted(tmp_path, change(rows))


def test_a_class_that_no_check_met_gets_a_range_and_no_estimate(count, tmp_path):
    counts = count()
    rare = counts["classes"][2]
    assert (rare["estimate"], rare["low"], rare["checked"]) == (None, 0, 0) and rare["high"] > 10
    assert len(counts["notes"]) == 1 and "No check met '=rare'" in counts["notes"][0]
    lines = (tmp_path / "counts.csv").read_text().splitlines()
    assert lines[0].startswith("class,found,estimate,low,high,checked,head_estimate,") and lines[
        3
    ].startswith("'=rare,")


def test_the_console_gives_head_and_tail_and_no_zeta_from_a_few_checks(count):
    counts = count()
    cat, text = counts["classes"][0], "\n".join(count_lines(counts))
    assert f"Head: {cat['head_low']} to {cat['head_high']} of the {cat['found']} finds" in text
    assert f"Tail: at most {counts['classes'][2]['tail_high']} of the rest" in text
    few = count(lambda rows: rows[:5])
    assert few["zeta"]["value"] is None and "Head" not in "".join(count_lines(few))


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
    counts = counted(tmp_path, simulated_run(tmp_path, (40, 10, 6), 44, copies=2))
    assert [(row["low"], row["high"]) for row in counts["classes"]] == [(40, 40), (10, 10), (6, 6)]
    assert counts["num_checks"] == 50 and "50 of the pool's 100 images are distinct" in counts["notes"][0]


def test_a_spreadsheet_may_sort_the_rows_and_drop_leading_zeros(count):
    assert count(lambda rows: sorted((path, label.lstrip("0")) for path, label in rows)) == count()


def test_skipped_rows_widen_the_interval_and_are_named(count):
    whole, counts = count(), count(lambda rows: [row for at, row in enumerate(rows) if at % 10 != 3])
    assert "15 of 150 checks were skipped" in counts["notes"][0]
    assert counts["classes"][1]["high"] > 1.5 * whole["classes"][1]["high"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda rows: [(path, "") for path, _ in rows], "has no answers"),
        (lambda rows: [row for row in rows if row[1] == "cat"], "no random sample"),
        (lambda rows: [*rows, ("/other/1.png", "cat")], "line 152: this run did not ask for /other/1.png"),
        (lambda rows: [(rows[0][0], "cats"), *rows[1:]], "Did you mean 'cat'"),
    ],
)
def test_checks_that_are_no_sample_of_this_run_are_refused(count, change, cause):
    with pytest.raises(ToorError, match=cause):
        count(change)


def test_checks_of_oddly_named_images_are_matched(tmp_path):
    names = [
        *(str(tmp_path / name) for name in ("b\udcff.png", "Ba\u0308r, x.png", " s .png")),
        "-1.png",
        "unlabeled/7",
    ]
    counts = counted(tmp_path, simulated_run(tmp_path, (3, 2, 0), 0, names=names))
    assert [row["estimate"] for row in counts["classes"]] == [3, 2, 0]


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
    assert "rest on 60 checks" in page and "Tail: " in page and "the model's guess" not in page

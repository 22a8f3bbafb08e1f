"""The transfer recipe through the driver, on digits. Most tests take a one-layer backbone, for speed."""

import csv
import html
import json
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from sklearn.metrics import confusion_matrix, roc_auc_score
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import toor_tf
from toor_tf.config.settings import Settings
from toor_tf.frozen.solver.source import PoolSource
from toor_tf.serving.run_export import export_run
from toor_tf.serving.scores import accuracy_interval
from toor_tf.storage.run_folder import RunRecord
from toor_tf.storage.spreadsheet import write_csv
from toor_tf.training.loop import Loop
from toor_tf.training.report.report_data import load_report_data


@pytest.fixture(scope="module")
def parts(digit_images):
    """Digits 0 to 3 are known, and the pool holds 4 to 7 too."""
    order = np.random.default_rng(0).permutation(1797)
    images, digits = (column[order] for column in digit_images)

    def cut(labels):
        own = np.concatenate([np.flatnonzero(digits[:600] == digit)[:labels] for digit in range(4)])
        pool, test = 600 + np.flatnonzero(digits[600:1400] < 8), 1400 + np.flatnonzero(digits[1400:] < 4)
        return {
            "labeled": (images[own], digits[own]),
            "unlabeled": images[pool],
            "test": (images[test], digits[test]),
        }

    cut.unseen = images[1400:], digits[1400:] < 4
    return cut


@pytest.fixture
def small(lean):
    return {
        "recipe": "transfer",
        "backbone": lean["backbone"],
        "steps": 100,
        "threads": 1,
        "precision": "float32",
    }


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def without_training(monkeypatch, request):
    """No transfer run here may reach the loop, whose work on a tiny pool once made such a run slow."""
    if "while_fast" not in request.node.name:
        monkeypatch.delattr(Loop, "run")


def answers_of(model, images):
    """By the SavedModel itself, and not from the cache or people's answers."""
    return [name.decode() for name in model.serve(np.repeat(images[..., None], 3, -1))["answer"].numpy()]


def rows(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_default_uses_every_label_and_exports_the_scored_model_which_needs_no_pool(parts, result_of):
    model = toor_tf.train_classifier(**parts(10), backbone="efficientnet-lite0", input_size=48, run_dir="run")
    result = result_of("run")
    assert (result["recipe"], result["backbone"], result["pretrained"]) == (
        "transfer",
        "efficientnet-lite0",
        True,
    )
    assert (result["num_labeled"], result["num_validation"], result["validation_method"]) == (
        40,
        40,
        "cross_validation",
    )
    assert result["validation_interval"][0] < result["test_accuracy"] and result["test_accuracy"] > 0.9
    assert result["detector"]["name"] == "graph"
    images, digits = parts(10)["test"]
    served = model.serve(np.repeat(images[..., None], 3, -1))["probabilities"].numpy().argmax(1)
    assert result["confusion_matrix"] == confusion_matrix(digits, served).tolist()
    assert (result["steps"], result["best_step"], result["seconds_per_step"]) == (0, 0, None)
    assert not {"checkpoints", "backbone"} & {path.stem for path in Path("run").iterdir()}
    assert sum(path.stat().st_size for path in Path("run").rglob("*")) < 10_000_000
    assert result["test_accuracy"] == np.trace(result["confusion_matrix"]) / result["num_test"]
    assert any(view["weight"] > 0 for view in result["views"])
    assert {row["verdict"] for row in rows("run/pool.csv")} == {"in_distribution", "discarded"}
    images, known = parts.unseen
    scores = np.array([answer.known_score for answer in model.predict(images)])
    assert roc_auc_score(known, scores) > 0.85
    assert 0.6 < np.mean(scores[known] >= model.known_cut(0.8)) < 0.97
    again = toor_tf.TrainedClassifier(export_run("run", "again")[0])
    assert [answer.known_score for answer in again.predict(images)] == scores.tolist()
    tags = EventAccumulator("run/tensorboard").Reload().Tags()["tensors"]
    assert {
        "validation_accuracy",
        "test_accuracy",
        "pool/threshold",
        "scores/known_score",
        "samples/discarded",
    } <= set(tags)


@pytest.mark.parametrize(
    "flags",
    [
        {},
        {"method": "plain"},
        {"threshold": 0.7},
        {"detector": "softmax"},
        {"flip": True, "flip_averaging": True, "strategy": "mirrored"},
    ],
    ids=str,
)
def test_pool_csv_the_counts_and_the_export_give_one_verdict(parts, small, result_of, flags):
    own = parts(10)
    model = toor_tf.train_classifier(own["labeled"], own["unlabeled"], **small | flags, run_dir="run")
    table = rows("run/pool.csv")
    answers = [row["answer"] for row in table]
    assert list(table[0])[-2:] == ["group", "answer"] and len(set(answers)) == 5
    assert all((row["answer"] == "unknown") == (row["verdict"] == "discarded") for row in table)
    assert np.mean(np.array(answers_of(model, own["unlabeled"])) == answers) > 0.995
    assert [each["found"] for each in result_of("run")["found"]] == [answers.count(name) for name in "0123"]
    page = Path("run/report.html").read_text(encoding="utf-8")
    assert all(f">{answers.count(name)} found" in page for name in "0123")


def test_answers_in_a_mapping_hold_for_exact_copies_and_make_a_run_of_their_own(parts, small, result_of):
    own = parts(10)
    pool = np.concatenate([own["unlabeled"][:100], own["unlabeled"][:2]])
    paths = save("pool", pool)
    answers = {paths[0]: "new", "1.png": "unknown", 2: 3}  # Sorted by name, the third image is 10.png.
    toor_tf.train_classifier(own["labeled"], "pool", answers=answers, **small)
    (run,) = Path("runs").iterdir()
    table = {row["image"]: row["answer"] for row in rows(run / "pool.csv")}
    assert [table[f"{n}.png"] for n in (0, 100, 1, 101, 10)] == ["new", "new", "unknown", "unknown", "3"]
    new = result_of(run)["found"][-1]
    assert (new["class"], new["found"] - new["distinct"], new["answered"]) == ("new", 1, 1)
    assert result_of(run)["num_distinct"] == 100


def test_the_printed_label_command_goes_on_from_every_answers_file(parts, small):
    own = parts(10)
    paths = save("pool", own["unlabeled"][:20])
    for name, path in zip(("early.csv", "late.csv"), paths, strict=False):
        Path(name).write_text(f"path,label\n{path},unknown\n", encoding="utf-8")
    toor_tf.train_classifier(
        own["labeled"], "pool", answers=["early.csv", "late.csv"], **small, run_dir="run"
    )
    page = Path("run/report.html").read_text(encoding="utf-8")
    assert f"toor_tf.label --answers={Path('late.csv').absolute()}" in page
    toor_tf.Project(own["labeled"], answers="late.csv")
    assert sorted(Path(row["path"]).name for row in rows(Path("late.csv"))) == ["0.png", "1.png"]


def test_a_frozen_run_goes_on_whatever_auto_and_the_flips_came_to_when_it_began(parts, small, result_of):
    options = parts(5) | small | {"precision": "auto", "run_dir": "run"}
    toor_tf.train_classifier(**options)
    Path("run/result.json").unlink()
    record = json.loads(Path("run/run.json").read_text())
    record["settings"] |= {"precision": "mixed_float16", "flip": not record["settings"]["flip"]}
    Path("run/run.json").write_text(json.dumps(record))
    toor_tf.train_classifier(**options)
    assert result_of("run")["test_accuracy"] > 0.6


def test_a_run_without_answers_is_not_taken_for_one_with_them():
    settings, data = Settings(), {"labeled images": "same"}
    answered, plain = RunRecord(settings, [], data | {"answers": "a"}), RunRecord(settings, [], data)
    assert answered.differences(plain) == plain.differences(answered) == ["the answers differ"]


@pytest.mark.parametrize("size", [1, 3])
def test_a_tiny_pool_is_solved_without_any_training(parts, small, size):
    own = parts(10)
    toor_tf.train_classifier(own["labeled"], own["unlabeled"][:size], **small, run_dir="run")
    assert len(rows("run/pool.csv")) == size


def test_the_file_and_the_report_doubt_the_same_labels(parts, small):
    own = parts(15)
    images, digits = own["labeled"]
    digits = np.where(np.isin(np.arange(60), (0, 20)), (digits + 1) % 4, digits)
    toor_tf.train_classifier((images, digits), own["unlabeled"], **small, run_dir="run")
    table, shown = rows("run/label_issues.csv"), load_report_data(Path("run")).review["doubts"]
    names = [each["name"] for each in shown]
    # Both wrong labels lead the file. The second one's score lies just under the cut for a doubt.
    assert [row["path"] for row in table[:2]] == ["labeled/0", "labeled/20"] and "labeled/0" in names
    assert [row["path"] for row in table if row["suggestion"] != row["label"]] == names
    assert [row["path"] for row in table if float(row["score"]) > 0.5] == names


def test_no_accuracy_from_the_labels_is_stated_for_a_pool_of_another_source(parts, small, result_of, caplog):
    toor_tf.train_classifier(**parts(10), **small, pool_source="other", run_dir="run")
    result, page = result_of("run"), Path("run/report.html").read_text(encoding="utf-8")
    assert result["pool_source"] == {"kind": "other", "message": PoolSource.OTHER.message}
    assert result["validation_accuracy"] is result["views"] is None
    assert result["test_accuracy"] and "Checks measure" in result["validation_note"]
    assert (
        PoolSource.OTHER.message in html.unescape(page)
        and "nearest matches" in page
        and "Cross-validated acc" not in page
    )
    assert PoolSource.OTHER.message in caplog.text and "Checks measure" in caplog.text


def test_with_a_full_cache_the_command_leaves_tensorflow_to_a_second_process(
    write_digit_folders, tmp_path, result_of, pytestconfig, monkeypatch
):
    write_digit_folders(tmp_path)
    flags = {"labeled": "labeled", "unlabeled": "unlabeled", "test": "test", "input_size": 32}
    flags["backbone"] = "efficientnet-lite0"
    toor_tf.train_classifier(**flags, run_dir="first", export_dir="first-model")
    script = (
        "import runpy, sys, toor_tf.processor; toor_tf.processor.core_count = lambda: 2;"
        "runpy.run_module('toor_tf.train', run_name='__main__'); assert 'tensorflow' not in sys.modules"
    )
    monkeypatch.setenv("PYTHONPATH", str(pytestconfig.rootpath))
    line = [sys.executable, "-c", script, *(f"--{name}={value}" for name, value in flags.items())]
    console = subprocess.run(line, check=True, stdout=subprocess.PIPE, text=True).stdout
    (run,) = Path("runs").iterdir()
    assert (run / "pool.csv").read_bytes() == Path("first/pool.csv").read_bytes()
    for key in ("confusion_matrix", "versions"):
        assert result_of(run)[key] == result_of("first")[key]
    assert Path(result_of(run)["export"], "saved_model.pb").exists() and any((run / "tensorboard").iterdir())

    ending = [" ".join(line.split()) for line in console.partition("Found in the pool")[2].splitlines()]
    assert ending[1:4] == [f"{each['class']} {each['found']}" for each in result_of(run)["found"]]
    assert "ccuracy" not in "".join(ending)
    project = ["--labeled=labeled", "--unlabeled=unlabeled", "--test=test", "--answers=answers.csv"]
    project += ["--backbone=efficientnet-lite0", "--input_size=32"]
    assert [shlex.split(line)[2:] for line in ending if line.startswith("python")][:2] == [
        ["toor_tf.label", *project],
        ["toor_tf.sort", *project, "--sort_into=sorted"],
    ]


@pytest.mark.parametrize(("labels", "method"), [(1, "toor"), (2, "plain")])
def test_one_or_two_labels_a_class_train_with_a_warning(parts, small, result_of, labels, method):
    toor_tf.train_classifier(**parts(labels), **small, method=method, run_dir="run")
    result = result_of("run")
    assert any("only one or two labels" in warning for warning in result["warnings"])
    assert (result["validation_accuracy"] is None) == (labels == 1)
    assert result["test_accuracy"] > 0.5
    assert Path("run/report.html").exists()


def save(folder, images):
    Path(folder).mkdir(parents=True)
    paths = [f"{folder}/{number}.png" for number in range(len(images))]
    for path, image in zip(paths, images, strict=True):
        Image.fromarray(image).save(path)
    return paths


def test_without_a_pool_it_is_supervised_and_a_manifests_groups_count_once(parts, small, result_of):
    images, digits = parts(10)["labeled"]
    lines = zip(save("own", images), map(str, digits), (f"scene {n // 2}" for n in range(40)), strict=True)
    write_csv(Path("labels.csv"), ("path", "label", "group"), lines)
    model = toor_tf.train_classifier("labels.csv", test=parts(10)["test"], **small, run_dir="run")
    result = result_of("run")
    assert (result["method"], result["num_labeled"], result["num_validation"]) == ("labels_only", 40, 40)
    assert result["test_accuracy"] == model.evaluate(parts(10)["test"]).accuracy > 0.8
    # Digits that are near copies may join further groups.
    assert np.ptp(result["validation_interval"]) >= np.ptp(
        accuracy_interval(result["validation_accuracy"], 20)
    )


def test_one_class_is_found_served_sorted_and_counted(digit_images, small, forked_commands, result_of):
    order = np.random.default_rng(0).permutation(1797)
    images, digits = (column[order] for column in digit_images)
    save("labeled/zero", images[:300][digits[:300] == 0][:15])
    truth = dict(
        zip(save("pool", images[300:800]), np.where(digits[300:800], "unknown", "zero"), strict=True)
    )
    model = toor_tf.train_classifier("labeled", "pool", **small | {"steps": 200}, run_dir="run")
    assert (result_of("run")["classes"], result_of("run")["validation_accuracy"]) == (["zero"], None)
    pool = rows("run/pool.csv")
    wanted = [truth[f"pool/{Path(row['image']).name}"] == "zero" for row in pool]
    assert roc_auc_score(wanted, [float(row["known_score"]) for row in pool]) > 0.98

    unseen, names = images[800:1200], np.where(digits[800:1200], "unknown", "zero")
    answers = [answer.class_name for answer in model.predict(unseen)]
    served = model.serve(np.repeat(unseen[..., None], 3, -1))["class_name"].numpy()
    assert [name.decode() for name in served] == answers
    scores = model.evaluate((unseen, names))
    assert scores.accuracy == np.mean(names == answers) and scores.balanced_accuracy > 0.85

    outcome = forked_commands.run(
        "predict", cwd=".", model=model.path, images="pool", top=2, sort_into="sorted"
    )
    assert outcome.returncode == 0, outcome.stderr
    table = list(csv.DictReader(outcome.stdout.splitlines()))
    assert {row["class_name"] for row in table} == {"zero", "unknown"}
    assert all(Path("sorted", row["class_name"], Path(row["image"]).name).exists() for row in table)

    asked = [row["path"] for row in rows("run/check_next.csv")[:100]]
    write_csv(Path("checks.csv"), ("path", "label"), [(p, truth[f"pool/{Path(p).name}"]) for p in asked])
    outcome = forked_commands.run("count", cwd=".", run_dir="run", checks="checks.csv")
    assert outcome.returncode == 0, outcome.stderr
    (count,) = rows("run/counts.csv")
    assert int(count["low"]) <= sum(wanted) <= int(count["high"]) < 250
    assert "rest on 100 checks" in Path("run/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "flag", [{"method": "supervised"}, {"method": "plain"}, {"detector": "softmax"}, {"tuning_steps": 10}]
)
def test_one_class_is_refused_where_nothing_could_tell_it_from_the_rest(digit_images, small, flag):
    images, digits = digit_images
    with pytest.raises(toor_tf.ToorError, match=f"With one class.*--{next(iter(flag))}"):
        toor_tf.train_classifier((images[digits == 0][:10], ["zero"] * 10), images[200:230], **small | flag)
    assert not Path("runs").exists()

"""Checks as evidence of a model that has learnt from them."""

import json
import types

import numpy as np
import pytest

from tests.project.test_run_checks import counted, simulated_run
from toor_tf.frozen.solver.decision import Verdicts
from toor_tf.inputs.task import NO_ANSWER, UNKNOWN
from toor_tf.project.later_checks import keep_verdicts
from toor_tf.project.model_evidence import PoolSample, cross_fitted, pool_sample, project_points
from toor_tf.project.model_project import project_of_model
from toor_tf.project.run_checks import RunChecks
from toor_tf.serving.evidence import Evidence
from toor_tf.serving.versions import copy_version


def test_no_check_is_scored_by_a_model_that_saw_its_answer_or_a_copys():
    copies, answers = np.arange(40) // 2 * 2, np.where(np.arange(40) < 30, 0, NO_ANSWER)
    images, seen = np.array([0, 1, *range(3, 25, 2)]), []

    def by_heart(given):
        seen.append(given != NO_ANSWER)
        return types.SimpleNamespace(
            pool=Verdicts(np.ones((40, 1)), np.isin(copies, copies[seen[-1]]) + 0.25)
        )

    sample = PoolSample(images, np.ones(13), answers[images], np.zeros((13, 1), bool), 13)
    evidence = cross_fitted(sample, ["a"], answers, copies, by_heart)
    assert evidence.known_score.tolist() == [0.25] * 13 and len(set(evidence.groups)) == 12
    assert np.sum(seen, 0).tolist() == [3] * 24 + [4] * 6 + [0] * 10


def test_the_sample_has_earlier_answers_skips_and_what_a_new_class_reopens(open_project, photos):
    project = open_project()
    workspace = project._workspace

    def sample():
        labels = workspace.answers.labels
        return pool_sample(workspace.checking, labels, labels.classes)

    project.answer(photos.say(photos.of("blue")[:3]))
    assert sample() is None
    project.answer(said := photos.say(project.checks(30)))
    project.answer({next(path for path in project.checks(100)[20:] if photos.truth[path] == "grey"): "grey"})
    workspace.checking.set_skipped(workspace.checking.next_images(workspace.answers.labels)[:1], True)
    found = sample()
    assert found.weights[-3:].tolist() == [1] * 3 and found.truth[-3:].tolist() == [0] * 3
    assert found.weights.sum() == pytest.approx(len(workspace.task.training.pool), rel=0.3)
    assert found.left_open.all(1).sum() == 1
    assert (
        found.left_open[:, 2].sum()
        == np.sum(found.truth == UNKNOWN)
        == 1 + list(said.values()).count("unknown")
    )
    project.answer(photos.say([path for colour in set(photos.truth.values()) for path in photos.of(colour)]))
    assert sample().weights.tolist() == [1] * sample().num_checks == [1] * 202


def test_a_run_ships_the_cuts_that_the_page_shows(open_project, photos, answers, commands, tmp_path):
    project = open_project()
    project.answer(photos.say(project.checks(80)))
    shown = project_points(project._workspace, project._workspace.answers.labels)
    model = project.train(run_dir=tmp_path / "run", export_dir=tmp_path / "model")
    assert shown.at(0.8).supported and not shown.at(0.99).supported
    for share in (0.3, 0.8, 0.99):
        assert model.known_cut(share) == pytest.approx(shown.at(share).cut, abs=1e-4)

    outcome = commands.run("evaluate", model=model.path, output="curves.json", cwd=tmp_path)
    assert " checks, with 95% intervals" in outcome.stdout and "no guarantee" in outcome.stdout
    curves = json.loads((tmp_path / "curves.json").read_text())["curves"]
    assert [each["class"] for each in curves["per_class"]] == [None, "blue", "green", "red"]
    again = copy_version(model.path, tmp_path / "model")
    assert project_of_model(again, model.classes, str(answers)).made_the_model


def test_checks_from_a_spreadsheet_measure_the_run_that_never_saw_them(tmp_path):
    answers = simulated_run(tmp_path)
    run, result = RunChecks.load(tmp_path), json.loads((tmp_path / "result.json").read_text())
    (tmp_path / "result.json").write_text(json.dumps(result | {"export": "deleted/1"}))
    scores = np.where(run.found >= 0, 0.9, 0.1).astype(np.float32)
    keep_verdicts(
        tmp_path, run.classes, types.SimpleNamespace(known_score=scores, predicted_class=run.found.clip(0))
    )
    for count in (100, 600):
        counted(tmp_path, answers[:count])
        evidence = Evidence.load(tmp_path)
        assert str(evidence) == f"{count} checks"
        recall = evidence.recall(0, np.array([0.5]))
        assert recall.low() < np.mean(run.found[:400] == 0) < recall.high()
    assert recall.high() - recall.low() < 0.3

"""A run with words, from its flag to its export."""

import csv
import logging

import numpy as np
import pytest

import toor_tf
from toor_tf.config.resolution import check
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.serving.model_parts import ModelParts


@pytest.fixture
def run(tmp_path, lean, coloured, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (pool, _), (labeled, kinds) = coloured(120), coloured(24, seed=1)
    own = labeled[kinds < 3], np.array(["red", "green", "_"])[kinds[kinds < 3]]
    usual = {"recipe": "transfer", "backbone": lean["backbone"], "threads": 1, "precision": "float32"}
    return lambda name, **settings: toor_tf.train_classifier(own, pool, run_dir=name, **usual | settings)


def test_the_export_holds_no_more_than_without_words_and_gives_the_pools_verdicts(
    run, words_model, coloured, result_of, caplog, tmp_path
):
    caplog.set_level(logging.INFO, "toor_tf")
    run("plain")
    assert "add --words to let those teach too. That downloads 1.5 GB, once." in caplog.text
    assert result_of("plain")["word_weights"] is None
    caplog.clear()

    model = run("worded", words=True, words_model=words_model)
    weights = result_of("worded")["word_weights"]
    assert min(weights["red"], weights["green"]) > 0.1 > weights["_"]
    assert "Words teach 2 of 3 class(es). They add little or nothing for: _" in caplog.text
    plain, worded = (ModelParts.load(tmp_path / name).decision.to_arrays() for name in ("plain", "worded"))
    assert {name: each.shape for name, each in plain.items()} == {n: each.shape for n, each in worded.items()}
    assert not np.array_equal(plain["detector.kernel"], worded["detector.kernel"])
    with (tmp_path / "worded/pool.csv").open(encoding="utf-8-sig") as file:
        answers = [row["answer"] for row in csv.DictReader(file)]
    assert answers == [name.decode() for name in model.serve(coloured(120)[0])["answer"].numpy()]


def test_offline_the_flag_names_the_cause(run):
    with pytest.raises(ToorError, match=r"(?s)Can't download google/siglip2.*offline.*--words_model"):
        run("run", words=True)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({}, "teach through a pool"),
        ({"unlabeled": "pool", "tuning_steps": 10}, "needs a frozen backbone"),
        ({"unlabeled": "pool", "recipe": "fast"}, "needs --recipe=transfer"),
    ],
)
def test_words_are_refused_where_they_could_not_teach(flags, message):
    with pytest.raises(ToorError, match=message):
        check(Settings(labeled="labeled", words=True, **flags))

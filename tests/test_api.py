import logging

import numpy as np
import pytest

import toor_tf
from toor_tf import api


@pytest.fixture
def own(digit_images):
    images, digits = (column[:500] for column in digit_images)
    labeled = np.flatnonzero(digits[:200] < 3)
    return (images[labeled], digits[labeled]), images[200:][digits[200:] < 6]


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"optimizer": "adam"}, "Because of optimizer=adam, this call trains a network from scratch"),
        ({"optimizer": "adam"}, 'Add recipe="transfer"'),
        ({"method": "uasd"}, "Leave it out"),
        ({"optimizer": "adam", "recipe": "fast"}, None),
        ({"backbone": "convnet-8"}, None),
        ({}, None),
    ],
)
def test_a_setting_that_leads_to_training_from_scratch_is_warned_of(
    own, monkeypatch, caplog, options, warning
):
    monkeypatch.setattr(api, "run_training", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        toor_tf.train_classifier(*own, **options)
    warnings = [text for _, level, text in caplog.record_tuples if level == logging.WARNING]
    assert [warning in text for text in warnings] == [True] * bool(warning)


def test_a_call_shows_its_progress_where_no_log_is_set_up(own, lean, tmp_path, monkeypatch, capsys):
    log = logging.getLogger("toor_tf")
    for name, value in {"propagate": False, "handlers": [], "level": logging.NOTSET}.items():
        monkeypatch.setattr(log, name, value)
    monkeypatch.chdir(tmp_path)
    toor_tf.train_classifier(*own, backbone=lean["backbone"])
    shown = capsys.readouterr().err
    assert "Fitting the classifier" in shown and "Found in the pool" in shown


def test_a_solved_model_exports_its_verdicts_before_fit(own, lean, tmp_path):
    model = toor_tf.build_model(*own, backbone=lean["backbone"], precision="float32")
    exported, table = toor_tf.export_model(model, tmp_path), model.pool_table()
    served = exported.serve(model.data.pool.pixels(np.arange(len(table.verdict))))
    kept = served["answer"].numpy() != b"unknown"
    assert 0.2 < kept.mean() < 0.8 and np.mean(kept == (table.found >= 0)) > 0.99
    assert np.mean([each.class_name != "?" for each in exported.predict(own[0][0], unknown="?")]) > 0.9


@pytest.mark.parametrize("detector", ["pool_head", "softmax"])
def test_an_untrained_network_is_cut_where_it_keeps_known_images(build, lean, tmp_path, detector):
    model = build(**lean, detector=detector)
    images = model.data.validation.images
    answers = toor_tf.export_model(model, tmp_path).serve(images.pixels(np.arange(len(images))))["answer"]
    assert 0.93 < np.mean(answers.numpy() != b"unknown") < 0.97

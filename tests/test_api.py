import logging
from pathlib import Path

import numpy as np
import pytest

import toor_tf
from toor_tf import api


@pytest.fixture
def own(digit_images):
    images, digits = (column[:500] for column in digit_images)
    labeled = np.flatnonzero(digits[:200] < 3)
    return (images[labeled], digits[labeled]), images[200:][digits[200:] < 6]


def test_the_pool_is_images_or_a_list_of_paths(own, monkeypatch):
    calls = []
    monkeypatch.setattr(api, "run_training", lambda *given: calls.append(given) or 1 / 0)
    for pool in (["a,b", Path("c")], list(own[1])):
        with pytest.raises(ZeroDivisionError):
            toor_tf.train_classifier(own[0], pool)
    assert [(settings.unlabeled, list(arrays)) for settings, arrays in calls] == [
        (("a,b", "c"), ["labeled"]),
        (None, ["labeled", "unlabeled"]),
    ]


def test_a_call_shows_its_progress_where_no_log_is_set_up(own, lean, tmp_path, monkeypatch, capsys):
    log = logging.getLogger("toor_tf")
    for name, value in {"propagate": False, "handlers": [], "level": logging.NOTSET}.items():
        monkeypatch.setattr(log, name, value)
    monkeypatch.chdir(tmp_path)
    toor_tf.train_classifier(*own, backbone=lean["backbone"])
    shown = capsys.readouterr().err
    assert "Fitting the classifier" in shown and "Found in the pool" in shown
    assert "Training open_set_solver on" in shown and "label_spreading" not in shown


def test_build_model_names_the_recipe_that_has_a_model_to_fit(own):
    with pytest.raises(toor_tf.ToorError, match='Add recipe="fast"'):
        toor_tf.build_model(*own)


@pytest.mark.parametrize("detector", ["pool_head", "softmax"])
def test_an_untrained_network_is_cut_where_it_keeps_known_images(build, lean, tmp_path, detector):
    model = build(**lean, detector=detector)
    images = model.data.validation.images
    answers = toor_tf.export_model(model, tmp_path).serve(images.pixels(np.arange(len(images))))["answer"]
    assert 0.93 < np.mean(answers.numpy() != b"unknown") < 0.97

import json

import numpy as np
import pytest

from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.task import LabeledSet, TrainingData
from toor_tf.project.review import Doubt, Request, Review
from toor_tf.storage.pool_table import DISCARDED, IN_DISTRIBUTION, RECYCLABLE, PoolTable
from toor_tf.training.report.report_data import save_report_data
from toor_tf.training.report.review_pictures import review_pictures


def noise(count, size, names=None):
    pixels = np.random.default_rng(count).integers(0, 256, (count, size, size, 3), np.uint8)
    return ImageSet.from_pixels(pixels, names or [f"folder/{index}.png" for index in range(count)])


def evidence_arguments(num_classes=3, count=36, size=8, names=None, bank=True, **changes):
    """Pool image i scores (i + 0.5) / count. The thirds are discarded, recyclable and in distribution."""
    scores = (np.arange(count) + 0.5) / count
    middle = RECYCLABLE if bank else DISCARDED
    table = PoolTable(
        verdict=np.array([DISCARDED, middle, IN_DISTRIBUTION], np.uint8)[(3 * scores).astype(int)],
        predicted_class=np.arange(count) % num_classes,
        confidence=scores,
        known_score=scores,
        threshold=2 / 3,
        transferability=2 * scores if bank else None,
    )
    return {
        "labeled_features": np.random.default_rng(0).random((6, 6)),
        "labels": np.arange(6) % num_classes,
        "pool": noise(count, size, names),
        "table": table,
        "truly_known": scores > 0.5,
        "num_classes": num_classes,
        "pool_features": np.random.default_rng(1).random((count, 6)),
        "seed": 0,
    } | changes


def small_review():
    """Groups of the pool's images 0 to 7 and 8 to 11, four requests, and one doubtful label."""
    return Review(
        groups=[np.arange(8), np.arange(8, 12)],
        requests=[
            Request(30, 0, "Unsure."),
            Request(0, -1, "Typical."),
            Request(31, 1, ""),
            Request(1, -1, ""),
        ],
        doubts=[Doubt(0, 1, 0.9, True), *(Doubt(image, 0, 0.1, False) for image in range(1, 6))],
    )


def pictures_of(classes, given, review, matches):
    labeled = LabeledSet(noise(6, 8), given["labels"])
    data = TrainingData(tuple(classes), labeled, given["pool"] or noise(0, 8), labeled)
    return review_pictures(
        data, review, lambda images: images.pixels(np.arange(len(images))), matches, given["table"].found
    )


def finished_result(classes):
    matrix = 8 * np.eye(len(classes), dtype=int) + 2 * np.roll(np.eye(len(classes), dtype=int), 1, axis=1)
    return {
        "format_version": 1,
        "classes": classes,
        "method": "toor",
        "regularizer": "fixmatch",
        "recipe": "fast",
        "dataset": None,
        "num_labeled": 6,
        "num_unlabeled": 36,
        "num_validation": 12,
        "num_test": 1234,
        "steps": 200,
        "best_step": 100,
        "validation_accuracy": 0.75,
        "test_accuracy": 0.8126,
        "pool_auroc": 0.912,
        "estimated_zeta": 0.47,
        "true_zeta": 0.5,
        "train_seconds": 3900.0,
        "seconds_per_step": 0.05,
        "verdict_shares": None,
        "detector": {"name": "pool_head", "threshold": 2 / 3, "reliable": True, "message": ""},
        "warnings": [],
        "scored_on": "test",
        "confusion_matrix": matrix.tolist(),
        "per_class": [
            {"class": name, "precision": 0.8, "recall": 0.8, "f1": 1 / (1 + index), "support": 10}
            for index, name in enumerate(classes)
        ],
        "flip_averaging": False,
        "export": "saved_models/run/1",
        "versions": {"keras": "3.16.0"},
        "hardware": {"cpu": "x86_64", "cores": 2, "gpus": [], "precision": "float32", "replicas": 1},
    }


@pytest.fixture
def arguments():
    return evidence_arguments


@pytest.fixture
def review():
    return small_review()


@pytest.fixture
def make_run(tmp_path):
    """Writes a finished run folder. `result` overrides result.json; the rest goes to the report data."""

    def make(
        classes=("cat", "dog", "eel"),
        result=None,
        records=None,
        flags="--seed=7",
        review=None,
        matches=None,
        **report_data,
    ):
        given = evidence_arguments(len(classes), **report_data)
        save_report_data(tmp_path, **given, review=review and pictures_of(classes, given, review, matches))
        records = records or [{"step": 100, "validation_accuracy": 0.75, "losses/supervised": 0.4}]
        (tmp_path / "result.json").write_text(json.dumps(finished_result(list(classes)) | (result or {})))
        (tmp_path / "history.json").write_text(json.dumps({"format_version": 1, "records": records}))
        (tmp_path / "flags.cfg").write_text(f"# A comment\n{flags}\n", encoding="utf-8")
        return tmp_path

    return make

"""A run keeps to --threads, and says what helps when memory runs out."""

import pytest
import tensorflow as tf
from threadpoolctl import threadpool_info, threadpool_limits

import toor_tf
from toor_tf.errors import ToorError
from toor_tf.frozen.embedding.runner import Runner
from toor_tf.training import scratch_run, transfer_run

TRANSFER = {"recipe": "transfer", "regularizer": None}


@pytest.mark.parametrize(("driver", "recipe"), [(scratch_run, {}), (transfer_run, TRANSFER)])
def test_blas_keeps_to_threads_in_the_review(train, monkeypatch, driver, recipe):
    seen = []

    def threads():
        return {pool["num_threads"] for pool in threadpool_info()}

    monkeypatch.setattr(driver, "save_review", lambda *_: seen.append(threads()) or 1 / 0)
    with threadpool_limits(3):
        before = threads()
        with pytest.raises(ZeroDivisionError):
            train(threads=1, method="supervised", steps=2, **recipe)
        assert threads() == before != {1}
    assert seen == [{1}]


@pytest.mark.parametrize(
    ("error", "own_backbone", "cure"),
    [
        (tf.errors.ResourceExhaustedError(None, None, "OOM"), True, "smaller --backbone"),
        (MemoryError(), False, "lower --threads"),
    ],
)
def test_out_of_memory_while_embedding_names_what_helps(
    tmp_path, monkeypatch, lean, error, own_backbone, cure
):
    def fail(*_):
        raise error

    monkeypatch.setattr(Runner, "features", fail)
    monkeypatch.chdir(tmp_path)
    backbone = {"backbone": lean["backbone"] if own_backbone else "efficientnet-lite0", "image_size": 8}
    with pytest.raises(ToorError, match=f"(?s)while embedding.*{cure}") as caught:
        toor_tf.train_classifier(recipe="transfer", cache_dir=tmp_path / "cache", **backbone)
    assert "_batch" not in str(caught.value)

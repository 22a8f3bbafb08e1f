"""A run keeps to --threads, and says what helps when memory runs out."""

import faiss
import pytest
import tensorflow as tf
from threadpoolctl import threadpool_limits

import toor_tf
from toor_tf.embedding.runner import Runner
from toor_tf.errors import ToorError


def test_faiss_keeps_to_threads_in_the_review(train, monkeypatch):
    seen, knn = [], faiss.knn

    def watched(*arguments):
        seen.append(faiss.omp_get_max_threads())
        return knn(*arguments)

    monkeypatch.setattr(faiss, "knn", watched)
    with threadpool_limits(3):
        train(threads=1)
        assert faiss.omp_get_max_threads() == 3
    assert set(seen) == {1}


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

    monkeypatch.setattr(Runner, "__init__", fail)
    monkeypatch.chdir(tmp_path)
    backbone = {"backbone": lean["backbone"]} if own_backbone else {}
    with pytest.raises(ToorError, match=f"(?s)while embedding.*{cure}") as caught:
        toor_tf.train_classifier(recipe="transfer", cache_dir=tmp_path / "cache", **backbone)
    assert "_batch" not in str(caught.value)

"""Searching a pool by words, and what is stored of it. The images' pixels stand in for their embeddings."""

import dataclasses
import threading

import numpy as np
import pytest

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.frozen.embedded_task import EmbeddedTask
from toor_tf.frozen.solver.index import build_index
from toor_tf.frozen.words import search
from toor_tf.frozen.words.search import Stopped, WordSearch
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.task import LabeledSet, Task, TrainingData, WordScores
from toor_tf.progress import reporting_to


@pytest.fixture
def embedded(words_model, tmp_path, monkeypatch):
    monkeypatch.setattr(search, "SAMPLE_SIZE", 30)

    def embed(pixels, backbone=lambda pixels: pixels):
        pool = ImageSet.from_pixels(pixels, [str(number) for number in range(len(pixels))])
        nothing = LabeledSet(pool.subset(np.arange(0)), np.arange(0))
        rows = backbone(pixels).reshape(len(pixels), -1).astype(np.float32)
        settings = Settings(words_model=words_model, cache_dir=tmp_path).with_defaults(
            method="toor", detector="graph", regularizer_weight=1, distillation_weight=0, seed=0
        )
        data = TrainingData(("red", "blue"), nothing, pool, nothing)
        return EmbeddedTask(settings, data, {"pool": rows, "labeled": rows[:0]}, build_index(rows, rows[:0]))

    return embed


def assert_finds_red_and_blue(task, words, kinds):
    """And ranks them above all else. Without a label, where a class ends is only a guess."""
    task = dataclasses.replace(task, data=dataclasses.replace(task.data, words=tuple(words)))
    solution = task.solve(task.solver())
    for label, members in enumerate([kinds == 0, kinds == 2]):
        assert (solution.found[members] == label).all()
        assert solution.scores[members, label].min() > solution.scores[~members, label].max()


def test_a_sample_ranks_the_whole_pool_and_only_the_best_candidates_are_looked_at(embedded, coloured):
    pixels, kinds = coloured(320)
    searcher, totals = WordSearch(embedded(np.concatenate([pixels, pixels[:5]]))), []
    with reporting_to(lambda _, done, total: totals.append(total) if not done else None):
        ranking = searcher.ranking("something green")
        assert totals == [30] and sorted(ranking) == list(range(320)) and (kinds[ranking[:80]] == 1).all()
        assert searcher.look_closer("something green") and 50 < totals[1] <= 64
    assert (kinds[searcher.ranking("something green")[:80]] == 1).all()


def test_stored_scores_depend_on_no_earlier_search_and_no_order_of_the_pool(embedded, coloured):
    pixels = coloured(320)[0]
    searcher = WordSearch(embedded(pixels))
    searcher.look_closer("green")
    (scores,), (other,) = searcher.scores(["red"]), WordSearch(embedded(pixels)).scores(["red"])
    assert scores.to_bytes() == other.to_bytes() and 30 < len(scores.scores) <= 30 + 64
    samples = [WordSearch(embedded(each)).scores(["red"])[0] for each in (pixels[:99], pixels[98::-1])]
    assert samples[0].to_bytes() == samples[1].to_bytes()


def test_the_stored_form_never_changes():
    content = bytes.fromhex("0700000000000000 0100000000000000 ffffffffffffffff 0000003f 000000c0")
    scores = WordScores.from_bytes(content)
    assert (scores.pool_size, *scores.contents, *scores.scores) == (7, 1, 2**64 - 1, 0.5, -2)
    assert scores.to_bytes() == content


def test_stored_scores_teach_a_grown_pool_under_another_backbone_without_the_model(
    embedded, coloured, monkeypatch
):
    (pixels, kinds), first = coloured(200), embedded(coloured(200)[0][:120])
    words = [WordScores.from_bytes(each.to_bytes()) for each in WordSearch(first).scores(["red", "blue"])]
    monkeypatch.delattr(search, "WordModel")
    assert_finds_red_and_blue(first, words, kinds[:120])
    grown = embedded(pixels[::-1], lambda pixels: pixels[:, ::2, :, ::-1])
    assert_finds_red_and_blue(grown, words, kinds[::-1])
    assert grown.is_stale(words[0]) and not first.is_stale(words[0])
    replaced = embedded(pixels[115:])
    assert replaced.is_stale(words[0]) and replaced.placed(words) is None


def test_other_words_are_other_data_to_a_run(embedded, coloured):
    task = embedded(coloured(40)[0])
    red, blue = WordSearch(task).scores(["red", "blue"])
    choices = None, (red, None), (None, red), (red, blue)
    prints = [Task(dataclasses.replace(task.data, words=words)).fingerprint() for words in choices]
    assert len({each.get("words") for each in prints}) == 4 and "words" not in prints[0]


def test_a_blank_text_is_refused_and_a_search_can_be_stopped(embedded, coloured):
    searcher = WordSearch(embedded(coloured(40)[0]), stop := threading.Event())
    with pytest.raises(ToorError, match="blank"):
        searcher.ranking(" \n")
    stop.set()
    with pytest.raises(Stopped):
        searcher.prepare()
    assert not searcher.is_ready

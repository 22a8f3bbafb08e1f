"""Lets the frames of a visit inform each other's verdicts, among the files that a model classifies.

A frame waits until the last file of its camera has been scored. Images without a time never wait for their
own sake, and nor do those of the run's pool, whose verdicts the model keeps.
"""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from toor_tf.frozen.solver.decision import FEATURE_TYPE, ClassCuts, Verdicts
from toor_tf.frozen.solver.index import graph_columns
from toor_tf.frozen.solver.pooling import Pooling
from toor_tf.frozen.solver.visits import find_visits
from toor_tf.inputs.files.captures import places_of
from toor_tf.inputs.files.listing import Listing
from toor_tf.inputs.files.vanishing import InputVanished
from toor_tf.serving.model_parts import ModelParts
from toor_tf.serving.scoring import Scored


class _Waiting(NamedTuple):
    scored: Scored
    scenes: np.ndarray  # The features by which visits are found.
    scores: np.ndarray
    logits: np.ndarray


def _stretches(listing: Listing) -> np.ndarray:
    """A rising number for each file. All files of one folder or site share theirs."""
    places = list(places_of(listing.paths, listing.captures))
    last = {place: row for row, place in enumerate(places)}
    is_end = np.maximum.accumulate([last[place] for place in places]) == np.arange(len(places))
    return np.cumsum(is_end) - is_end


def _waiting(scored: Scored, features: np.ndarray, rows: np.ndarray, parts: ModelParts) -> _Waiting:
    """Some rows of a batch, without their pixels."""
    (images, verdicts, boxes), decision, features = scored, parts.decision, features[rows]
    assert isinstance(decision.detector, ClassCuts)
    no_pixels = np.empty((0, *images.store.shape[1:]), np.uint8)
    return _Waiting(
        Scored(
            dataclasses.replace(images.subset(rows), store=no_pixels),
            Verdicts(*(each[rows] for each in verdicts)),
            None if boxes is None else boxes[rows],
        ),
        features[:, graph_columns(decision.projection)[-1]].astype(FEATURE_TYPE),
        decision.detector.scores(features),
        decision.class_head.logits(features),
    )


def _informed(waiting: list[_Waiting], parts: ModelParts) -> Iterator[Scored]:
    if not waiting:
        return
    batches, *columns = zip(*waiting, strict=True)
    scenes, scores, logits = map(np.concatenate, columns)
    own = Verdicts(*map(np.concatenate, zip(*(each.verdicts for each in batches), strict=True)))
    digests = np.concatenate([each.images.digests() for each in batches])
    _, first, inverse = np.unique(digests, return_index=True, return_inverse=True)
    visits = find_visits(scenes, np.concatenate([each.images.captures for each in batches]), first[inverse])
    pooled = Pooling(visits, first[inverse], parts.visits.trust).applied(parts.decision, own, scores, logits)[
        0
    ]
    in_pool, ends = parts.answered.in_pool(digests), np.cumsum([len(each.images) for each in batches])
    pooled.probabilities[in_pool], pooled.known_score[in_pool] = (each[in_pool] for each in own)
    for scored, *verdicts in zip(batches, *(np.split(each, ends[:-1]) for each in pooled), strict=True):
        yield scored._replace(verdicts=Verdicts(*verdicts))


def by_visits(
    batches: Iterable[tuple[Scored, np.ndarray]], listing: Listing, parts: ModelParts
) -> Iterator[Scored]:
    """The same images in the same order. Each batch comes with its features, and is a part of `listing`."""
    waiting: list[_Waiting] = []
    stretches, present = _stretches(listing), 0
    pools = isinstance(parts.decision.detector, ClassCuts)
    try:
        for scored, features in batches:
            images = scored.images
            parts.visits.lay_over(scored.verdicts, images.digests())
            has_new_frames = (~np.isnan(images.times) & ~parts.answered.in_pool(images.digests())).any()
            if not (waiting or (pools and has_new_frames)):
                yield scored
                continue
            numbers = stretches[images.rows]
            for rows in np.split(np.arange(len(images)), np.flatnonzero(np.diff(numbers)) + 1):
                if numbers[rows[0]] != present:
                    yield from _informed(waiting, parts)
                    waiting, present = [], numbers[rows[0]]
                waiting.append(_waiting(scored, features, rows, parts))
    except InputVanished:  # The rows so far are kept.
        yield from _informed(waiting, parts)
        raise
    yield from _informed(waiting, parts)

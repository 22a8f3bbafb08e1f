"""Visits: how they are found, and what their frames tell each other."""

import dataclasses
import functools
import types

import numpy as np
import pytest

from toor_tf.frozen.solver.decision import STRANGE_SCORE, ClassCuts, Decision, LinearHead, Projection
from toor_tf.frozen.solver.index import build_index, cached_index
from toor_tf.frozen.solver.neighbours import Neighbours
from toor_tf.frozen.solver.pooling import Pooling, Said
from toor_tf.frozen.solver.solve import Solver
from toor_tf.frozen.solver.visits import find_visits
from toor_tf.inputs.files.listing import Listing
from toor_tf.inputs.files.vanishing import InputVanished
from toor_tf.inputs.images.image_set import ImageSet, no_captures
from toor_tf.inputs.task import NO_ANSWER, UNKNOWN
from toor_tf.project.review import doubts_for, requests_for
from toor_tf.serving.model_parts import ModelParts, model_parts
from toor_tf.serving.scoring import Scored
from toor_tf.serving.visit_scoring import by_visits

WIDTH, FRAMES = 64, 5


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, WIDTH), np.float32)


def taken(times, cameras=0):
    captures = no_captures(len(times))
    captures["time"], captures["camera"] = times, cameras
    return captures


def bursts(count, frames=FRAMES, seed=0):
    """Scenes an hour apart that change by degrees: their features, times and numbers."""
    features = noise(seed, count, 1) + 0.15 * noise(seed + 1, count, frames).cumsum(1)
    numbers = np.arange(count).repeat(frames)
    return features.reshape(-1, WIDTH), 3600.0 * numbers + np.tile(np.arange(frames), count), numbers


def found(features, times, cameras=0):
    return find_visits(features, taken(times, cameras), np.arange(len(features)))


def same_partition(one, other):
    return len(set(one)) == len(set(other)) == len(set(zip(one, other, strict=True)))


def test_bursts_are_found_in_any_order_and_among_another_cameras():
    features, times, numbers = bursts(40)
    order = np.random.default_rng(0).permutation(len(times))
    assert same_partition(found(features[order], times[order]), numbers[order])
    in_step = 3600.0 * (numbers // 2) + times % 3600  # Two cameras in one folder, which fire together.
    assert same_partition(found(features, in_step), numbers)


def test_a_frame_that_the_subject_has_left_stays_in_its_burst():
    features, times, numbers = bursts(40, 10)
    features[9] = 0.2 * features[9] + noise(9)
    assert same_partition(found(features, times), numbers)
    assert same_partition(found(features, times, numbers), numbers)  # A folder for each.
    assert same_partition(found(features, times - 3570.0 * (numbers % 2)), numbers)  # Another camera's.


def test_a_pause_or_another_camera_ends_a_visit():
    features = bursts(1, 4)[0]
    assert found(features, [0, 60, 121, 122]).tolist() == [0, 0, 2, 2]
    assert found(features, [0, 1, 2, 3], [7, 8, 7, 8]).tolist() == [0, 1, 0, 1]
    assert found(features, [0, np.nan, 2, np.nan]).tolist() == [0, 1, 0, 3]


@pytest.mark.parametrize("case", ["conveyor", "batches", "drifting light", "stopped clock", "no times"])
def test_unrelated_images_make_no_visits(case):
    items, times = noise(0, 600), np.arange(600.0)
    features, times = {
        "conveyor": (items + 3 * noise(1, 1), times),
        "batches": (items + 0.7 * noise(1, 30).repeat(20, 0), times + 3600 * (times // 20)),
        "drifting light": (items + 3 * noise(1, 1) + times[:, None] / 100 * noise(2, 1), times),
        "stopped clock": (bursts(120)[0], 0 * times),
        "no times": (bursts(120)[0], np.nan * times),
    }[case]
    assert found(features, times).tolist() == list(range(600))


def test_a_chain_is_bounded_in_frames_and_in_time():
    scene = noise(0, 1) + 0.01 * noise(1, 130)
    assert np.unique(found(scene, np.arange(130) / 10), return_counts=True)[1].tolist() == [44, 43, 43]
    assert len(set(found(scene[:20], 50 * np.arange(20)))) == 2


def test_a_copy_is_in_its_originals_visit_and_joins_no_two():
    features, times, _ = bursts(2, 2)
    assert find_visits(features, taken(times), np.array([0, 1, 2, 1])).tolist() == [0, 0, 2, 0]


def test_the_cached_index_follows_the_times_and_not_the_folders_names(tmp_path):
    pool, times, numbers = bursts(100)
    assert not cached_index(tmp_path, "", pool, pool[:0]).has_visits
    for camera in (1, 2):
        index = cached_index(tmp_path, "", pool, pool[:0], captures=taken(times, camera))
        assert same_partition(index.visits, numbers) and len(list(tmp_path.iterdir())) == 2


def test_links_within_a_visit_count_for_nothing():
    links = Neighbours(np.array([[0.9, 0.5], [0.9, 0.4], [0.5, 0.4]]), np.array([[1, 2], [0, 2], [0, 1]]))
    assert links.across(np.array([0, 0, 2])).similarity.tolist() == [[0.5, 0], [0.4, 0], [0.5, 0.4]]


# The features are the scores of two classes, both of which are cut at 2.
EYE, ZEROS = np.eye(2, dtype=np.float32), np.zeros(2, np.float32)
PLAIN = Decision(Projection(ZEROS, EYE, (2,)), LinearHead(2 * EYE, ZEROS), ClassCuts(EYE, ZEROS, ZEROS + 2))


def pooled(scores, said=None, trust=1.0, strange=()):
    """Of one visit. `said` has answers by their frames."""
    scores = np.array([each if isinstance(each, tuple) else (each, 0) for each in scores], np.float32)
    own, visits = PLAIN.of_features(scores), np.zeros(len(scores), int)
    own.known_score[list(strange)] = STRANGE_SCORE
    said = said and Said(visits[list(said)], np.array(list(said.values())), scores[list(said)])
    return Pooling(visits, np.arange(len(scores)), trust, said).applied(PLAIN, own, scores, 2 * scores)


def test_a_doubtful_frame_follows_its_visit_and_a_clear_one_does_not():
    verdicts, scores = pooled([4, 1.5])
    mean = (4 * np.exp(4) + 1.5 * np.exp(1.5)) / (np.exp(4) + np.exp(1.5))
    assert scores[:, 0] == pytest.approx([0.2 * 4 + 0.8 * mean, 0.2 * 1.5 + 0.8 * mean])
    assert verdicts.answer.tolist() == [0, 0]
    assert pooled([5, 5, 0.2, (0, 5)])[0].answer.tolist() == [0, 0, UNKNOWN, 1]
    assert pooled([2.2, *[0] * 9])[0].answer[0] == UNKNOWN
    assert pooled([3.2, *[0] * 59])[0].answer[0] == 0
    assert pooled([4, 1.5], trust=0)[0].answer.tolist() == [0, UNKNOWN]
    assert pooled([4, 1.5], strange=[0])[0].answer.tolist() == [UNKNOWN, UNKNOWN]


def test_an_answer_informs_its_visit_unless_it_is_about_an_empty_frame():
    assert pooled([1.5, 1.0, 0.1], {0: 0})[0].answer.tolist() == [0, 0, UNKNOWN]
    assert pooled([2.5, 2.8], {0: UNKNOWN})[0].answer[1] == UNKNOWN
    assert pooled([0.1, 2.8], {0: UNKNOWN})[0].answer[1] == 0


def test_answers_that_differ_within_visits_end_the_trust():
    def trust(labels):
        return Said(np.arange(len(labels)) // 2, np.array(labels), EYE).trust

    assert [trust([0]), trust([0, 0, 1, 1]), trust([0, UNKNOWN] * 3)] == [1, 1, 0]
    assert trust([0, 1, 1, 1]) == pytest.approx(2 * 4 / 5 - 1)  # Three are taken to agree, and one does.


@pytest.fixture(scope="module")
def task():
    """Eighty visits of four kinds, of which two are classes. The first frames of twelve are labeled."""
    features, times, numbers = bursts(80)
    kinds = numbers % 4
    features += (0.5 * noise(2, 4))[kinds] + 0.25 * noise(3, len(times))
    own = np.flatnonzero((kinds < 2) & (numbers < 24) & (times % 3600 < 2))
    rest = np.delete(np.arange(len(times)), own)
    index = build_index(features[rest], features[own], captures=taken(times[rest]))
    solver = Solver(index, features[own], captures=taken(times[own], kinds[own]))
    return types.SimpleNamespace(
        index=index,
        pool=features[rest],
        times=times[rest],
        numbers=numbers[rest],
        own_numbers=numbers[own],
        truth=np.where(kinds < 2, kinds, UNKNOWN)[rest],
        solver=solver,
        solve=functools.partial(solver.solve, kinds[own], 2),
    )


@pytest.fixture
def seen(task, monkeypatch):
    """Gets the neighbourhood and the nodes of the next solve."""
    seen, nodes_of = [], task.solver._nodes
    monkeypatch.setattr(task.solver, "_nodes", lambda *given: seen.append(nodes_of(*given)) or seen[0])
    return seen


def test_labels_and_answers_of_one_visit_are_held_out_together(task, seen):
    task.solve(task.truth)
    around, nodes = seen[0]
    numbers = np.append(task.numbers[around.images[~nodes.own]], task.own_numbers)
    assert len(set(zip(numbers, nodes.fold, strict=True))) == 80 and set(nodes.fold) == set(range(5))


def test_archived_frames_of_one_scene_are_held_out_together(task, seen):
    frames, _, numbers = bursts(4, seed=7)
    task.solve(archived=(frames, numbers % 2))
    assert len(set(zip(numbers, seen[0][1].fold[-len(frames) :], strict=True))) == 4


def test_a_visit_is_suggested_once_and_a_labeled_one_only_when_no_other_is_left(task):
    asked = [each.image for each in requests_for(task.index, task.solve(), "ab")]
    assert sorted(task.numbers[asked]) == sorted(set(task.numbers) - set(task.own_numbers))
    answers = np.full(len(task.truth), NO_ANSWER)
    answers[asked] = task.truth[asked]
    solution = task.solve(answers)
    assert np.mean(solution.found == task.truth) > 0.98
    again = [each.image for each in requests_for(task.index, solution, "ab")]
    assert len(set(task.numbers[again])) == len(again) == 80 and not set(again) & set(asked)


def test_the_frames_of_a_wrongly_answered_visit_do_not_vouch_for_each_other(task):
    answers = np.where(task.numbers == 40, 1, task.truth)
    solution = task.solve(answers)
    (doubt,) = [each for each in doubts_for(task.index, solution) if each.doubtful]
    assert task.numbers[answers >= 0][doubt.image - len(solution.labels)] == 40


def predicted(task, parts, first_digest, folders, vanishes_at=None):
    """Each image's row and known_score, and how many images had been read when it came."""
    count, read = len(task.pool), []
    paths = [f"/{folder}/{row}.jpg" for row, folder in enumerate(folders)]
    digests = first_digest + np.arange(count, dtype=np.uint64)
    images = ImageSet(np.empty((0, 8, 8, 3)), np.arange(count), paths, digests, paths)
    images = dataclasses.replace(images, known_captures=taken(task.times, folders))

    def batches():
        for rows in np.array_split(np.arange(count), 8):
            if rows[0] == vanishes_at:
                raise InputVanished("The card is gone.")
            read.extend(rows)
            verdicts = parts.decision.decide(task.pool[rows])
            yield (
                Scored(images.subset(rows), verdicts, None),
                parts.decision.projection.project(task.pool[rows]),
            )

    for scored in by_visits(batches(), Listing(paths, paths, None), parts):
        for row, score in zip(scored.images.rows, scored.verdicts.known_score, strict=True):
            yield row, score, len(read)


def test_predict_keeps_the_pools_verdicts_and_pools_new_frames_folder_by_folder(task, tmp_path):
    solution, count = task.solve(), len(task.pool)
    pool = ImageSet(np.empty(0), np.arange(count), [], np.arange(count, dtype=np.uint64))
    model_parts(types.SimpleNamespace(pool=pool), solution).save(tmp_path)
    parts, folders = ModelParts.load(tmp_path), task.numbers // 40
    rows, scores, read = np.array(list(predicted(task, parts, 0, folders))).T
    assert np.array_equal(scores, solution.pool.known_score) and read[0] == count / 8

    rows, scores, read = np.array(list(predicted(task, parts, count, folders))).T
    assert rows.tolist() == list(range(count)) and read[0] == count / 2
    is_unlabeled, alone = ~np.isin(task.numbers, task.own_numbers), parts.decision.decide(task.pool)
    assert scores[is_unlabeled] == pytest.approx(solution.pool.known_score[is_unlabeled], abs=0.005)
    assert np.abs(scores - alone.known_score).max() > 0.1

    kept = []
    with pytest.raises(InputVanished):
        kept.extend(predicted(task, parts, count, folders, vanishes_at=count // 8))
    assert len(kept) == count // 8

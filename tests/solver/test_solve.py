"""The whole solver, on clusters that stand in for embeddings."""

import numpy as np
import pytest
from sklearn.metrics import f1_score, roc_auc_score

from toor_tf.errors import ToorError
from toor_tf.frozen.solver import index, neighbourhood, views
from toor_tf.frozen.solver.solve import Solver, SolverOptions
from toor_tf.inputs.task import NO_ANSWER, UNKNOWN
from toor_tf.storage.diagnosis import Diagnosis
from toor_tf.training.export_scores import cross_validated

CENTRES = np.random.default_rng(0).normal(size=(60, 24)) * 1.5

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def draw(counts, seed, noise=1.0):
    """Embeddings, shuffled, and their classes."""
    rng = np.random.default_rng(seed)
    classes = rng.permutation(np.repeat(np.arange(len(counts)), counts))
    return (CENTRES[classes] + rng.normal(0, noise, (len(classes), 24))).astype(np.float32), classes


def solved(pool, labeled=None, use="known_pool", num_classes=None, answers=None, groups=None, **options):
    """By default, classes from 3 on are unknown."""
    own, labels = labeled or draw([12] * 3, 1)
    solver = Solver(index.build_index(pool, own, (8, 16)), own, groups, SolverOptions(use, **options))
    return solver.solve(labels, num_classes or labels.max() + 1, answers)


def predicted(solution, raw):
    return solution.decision.decide(raw).predicted


def accuracy(solution, counts=(50, 50, 50), noise=1.0):
    raw, classes = draw(counts, 9, noise)
    return np.mean(predicted(solution, raw) == classes)


def assert_finite(solution):
    arrays = solution.decision.to_arrays().values()
    for values in (*arrays, solution.pool.known_score, solution.membership, solution.held_out_score):
        assert np.isfinite(values).all()


def tasks(pool_counts, label_counts):
    """A cut rests on a dozen ranks and varies with their luck, so it is judged on six draws."""
    for seed in range(1, 7):
        pool, classes = draw(pool_counts, seed + 1)
        yield solved(pool, draw(label_counts, seed)), classes


def test_unknown_classes_are_rejected_and_counted():
    zetas, held, f1 = [], [], []
    for solution, classes in tasks([100] * 5, [20] * 3):
        estimate = solution.pool
        assert solution.share.diagnosis is Diagnosis.SEPARATED
        held.append(solution.share.zeta_range[0] < 0.4 < solution.share.zeta_range[1])
        assert roc_auc_score(classes < 3, estimate.known_score) > 0.98
        assert accuracy(solution) > 0.97
        zetas.append(solution.share.zeta)
        f1.append(f1_score(classes < 3, estimate.kept))
    assert np.mean(zetas) == pytest.approx(0.4, abs=0.15)
    assert sum(held) >= 4 and np.mean(f1) > 0.85


def test_a_clean_pool_is_kept_whole():
    solution = solved(draw([100] * 3, 2)[0])
    assert (solution.share.diagnosis, solution.share.zeta) == (Diagnosis.CLEAN, 0)
    assert solution.pool.kept.all()
    assert accuracy(solution) > 0.97


def test_little_is_found_in_a_pool_without_known_classes():
    solution = solved(draw([0, 0, 0, 100, 100, 100], 2)[0], source="same")
    assert solution.pool.kept.mean() < 0.05 and solution.share.zeta > 0.9
    assert accuracy(solution) > 0.95


@pytest.mark.parametrize("use", ["known_pool", "whole_pool"])
def test_a_misleading_pool_does_not_make_the_model_worse_than_the_labels_alone(use, monkeypatch):
    """The pool varies most where the classes differ, and has no gaps there."""
    accuracies = []
    for seed in range(4):
        rng, labeled = np.random.default_rng(seed), draw([10] * 3, seed, noise=1.5)
        pool = rng.normal(0, 4, (450, 3)) @ CENTRES[:3] + rng.normal(0, 0.5, (450, 24))
        pool = (pool + 3 * CENTRES[3]).astype(np.float32)
        alone, weighed = solved(pool[:0], labeled, "labels"), solved(pool, labeled, use, source="same")
        with monkeypatch.context() as patch:
            patch.setattr(views, "_DECISIVENESS", -100)  # The worst view wins.
            misled = solved(pool, labeled, use, source="same")
        accuracies.append([accuracy(each, [500] * 3, 1.5) for each in (alone, weighed, misled)])
        assert not weighed.pool_helps
    alone, weighed, misled = np.mean(accuracies, axis=0)
    # Even the views without pseudo-labels are centred on the pool, which costs this one about a point.
    assert misled < alone - 0.03 and weighed > alone - 0.02


def test_a_fitting_pool_improves_on_a_few_labels():
    labeled, pool = draw([3] * 6, 1, noise=2), draw([100] * 6, 2, noise=2)[0]
    alone, helped = solved(pool[:0], labeled, "labels"), solved(pool, labeled)
    assert accuracy(helped, [200] * 6, 2) > accuracy(alone, [200] * 6, 2) + 0.02
    assert not alone.pool_helps and len(alone.views) < len(helped.views)


@pytest.mark.parametrize("labels", [(10, 10, 10), (60, 10, 5)])
def test_each_class_of_an_uneven_pool_keeps_its_own_images(labels):
    pool, classes = draw([900, 100, 15, 250, 250], 2)
    solution = solved(pool, draw(labels, 1))
    assert min(f1_score(classes == label, solution.found == label) for label in range(3)) > 0.75


def test_a_pool_of_a_few_dozen_keeps_its_look_alikes_out():
    """Two of the other classes lie halfway to the known ones."""
    f1, centres = [], np.vstack([CENTRES[:2], (CENTRES[:2] + CENTRES[2:4]) / 2, CENTRES[4:5]])
    for seed in range(8):
        classes, labels = np.repeat(range(5), (8, 8, 6, 6, 6)), np.repeat(range(2), 8)
        rng = np.random.default_rng(seed)
        pool, own = (
            (centres[each] + rng.normal(0, 0.6, (len(each), 24))).astype("f") for each in (classes, labels)
        )
        f1.append(f1_score(classes, solved(pool, (own, labels)).found, labels=range(2), average="macro"))
    assert np.mean(f1) > 0.84  # It is 0.80 without the prior for small pools.


def test_a_rare_target_is_found_with_no_floor_on_the_kept_share():
    recalls = []
    for solution, classes in tasks([15, 15, *[150] * 10], [10, 10]):
        estimate = solution.pool
        assert (
            solution.share.diagnosis is Diagnosis.SEPARATED
            and estimate.kept.mean() < 0.04
            and solution.share.zeta > 0.95
        )
        assert solution.share.zeta_range[0] < np.mean(classes >= 2) < solution.share.zeta_range[1]
        recalls.append(estimate.kept[classes < 2].mean())
    assert np.mean(recalls) > 0.8


def test_one_class_ranks_the_pool_and_gets_a_cut():
    f1 = []
    for solution, classes in tasks([60, *[100] * 5], [10]):
        assert roc_auc_score(classes == 0, solution.pool.known_score) > 0.98
        assert not solution.pool_helps
        f1.append(f1_score(classes == 0, solution.pool.kept))
    assert np.median(f1) > 0.8


def test_meaningless_labels_are_not_stated_to_be_learnt():
    own, labels = draw([20] * 3, 1)
    labels = np.random.default_rng(0).permutation(labels)
    solution = solved(draw([60] * 3, 2)[0], (own, labels))
    assert np.mean(solution.held_out_probabilities.argmax(1) == labels) < 0.5
    assert not solution.pool_helps


@pytest.mark.parametrize(("jitter", "grouped"), [(0, False), (0.1, False), (0.7, True)])
def test_copies_and_images_of_one_group_do_not_vouch_for_each_other(jitter, grouped):
    rng, scenes = np.random.default_rng(0), np.tile(np.arange(30), 3)
    own = rng.normal(size=(30, 24))[scenes] + rng.normal(0, jitter, (90, 24))
    solution = solved(own[:0], (own, scenes % 3), groups=scenes if grouped else None)
    assert np.mean(solution.held_out_probabilities.argmax(1) == scenes % 3) < 0.55
    assert np.array_equal(solution.groups[:, None] == solution.groups, scenes[:, None] == scenes)


@pytest.mark.parametrize("pool_size", [0, 1, 5, 200])
@pytest.mark.parametrize("counts", [(1,), (1, 1, 1), (1, 2, 2)])
def test_very_few_images_still_train(counts, pool_size):
    own, labels = draw(counts, 1)
    solution = solved(draw([50] * 4, 2)[0][:pool_size], (own, labels))
    assert (solution.share.diagnosis, solution.share.zeta) == (Diagnosis.TOO_FEW, None)
    assert np.array_equal(solution.held_out, np.array(counts)[labels] > 1)
    assert_finite(solution)
    assert accuracy(solution, [50] * len(counts)) > 0.8


def test_a_class_with_one_label_is_learnt_and_found_but_not_scored():
    (pool, classes), (own, labels) = draw([100] * 5, 2), draw([12, 12, 1], 1)
    solution = solved(pool, (own, labels))
    assert np.array_equal(solution.held_out, labels < 2)
    assert accuracy(solution, (0, 0, 50)) > 0.9
    assert f1_score(classes == 2, solution.found == 2) > 0.7


@pytest.mark.parametrize("labels", [1, 3])
def test_more_classes_than_features_with_few_labels_each(labels):
    pool, classes = draw([12] * 60, 2, noise=0.5)
    solution = solved(pool, draw([labels] * 50, 1, noise=0.5))
    assert max(solution.decision.projection.widths) < 50
    assert accuracy(solution, [10] * 50, 0.5) > 0.9
    assert roc_auc_score(classes < 50, solution.pool.known_score) > 0.85
    assert solution.pool.kept[classes < 50].mean() > 0.7


def test_identical_images_give_finite_results():
    solution = solved(np.ones((40, 24)), (np.ones((6, 24)), np.arange(6) % 3))
    assert_finite(solution)
    assert not solution.share.diagnosis.reliable


def test_many_copies_of_a_known_image_stay_known():
    pool, classes = draw([80] * 5, 2)
    best = solved(pool).pool.known_score.argmax()
    solution = solved(np.concatenate([pool, np.repeat(pool[[best]], 60, axis=0)]))
    assert solution.pool.kept[len(pool) :].all()
    assert (solution.membership[len(pool) :].argmax(1) == classes[best]).all()


@pytest.fixture(scope="module")
def answered():
    """Most of class 3, which has no labels, is answered, and most of class 4 as unknown."""
    pool, classes = draw([100] * 6, 2)
    answers = np.full(len(pool), NO_ANSWER)
    answers[np.flatnonzero(classes == 3)[:70]] = 3
    answers[np.flatnonzero(classes == 4)[:80]] = UNKNOWN
    return solved(pool, num_classes=4, answers=answers), classes, answers


def test_answers_about_other_images_leave_the_share_unbiased(answered):
    solution, classes, _ = answered
    unanswered = solved(draw([100] * 6, 2)[0])
    assert solution.pool.kept[classes < 3].mean() > unanswered.pool.kept[classes < 3].mean() - 0.1
    assert solution.share.zeta == pytest.approx(unanswered.share.zeta - 1 / 6, abs=0.05)


def test_answers_add_a_class(answered):
    solution, classes, answers = answered
    estimate = solution.pool
    assert solution.share.zeta_range[0] < 1 / 3 < solution.share.zeta_range[1]
    assert accuracy(solution, (0, 0, 0, 50)) > 0.9
    assert np.array_equal(solution.found[answers != NO_ANSWER], answers[answers != NO_ANSWER])
    alike = (classes == 4) & (answers == NO_ANSWER)
    assert estimate.known_score[alike].mean() < estimate.known_score[classes == 5].mean() < 0.5
    assert solution.held_out_probabilities.shape == (36, 4)


def test_a_pool_that_is_all_answered_is_taken_at_its_word():
    pool, classes = draw([10] * 4, 2)
    solution = solved(pool, answers=np.where(classes < 3, classes, UNKNOWN))
    assert np.array_equal(solution.found >= 0, classes < 3)
    assert accuracy(solution) > 0.97


def test_answers_move_a_classs_cut():
    """The images of class 0 fade into other things, so only answers can say where it ends."""
    rng, others = np.random.default_rng(0), draw([0, 100, 100, 100, 100], 2)[0]
    along = np.linspace(0, 2, 300)
    fading = CENTRES[0] + along[:, None] * CENTRES[9] + rng.normal(0, 0.7, (300, 24))
    pool, sizes = np.vstack([fading, others], dtype=np.float32), []
    for end in (0.4, 1.0):
        answers = np.full(len(pool), NO_ANSWER)
        answers[:300:6] = np.where(along[::6] < end, 0, UNKNOWN)
        solution = solved(pool, answers=answers)
        sizes.append([np.sum(solution.found == label) for label in range(2)])
    faded, other = np.transpose(sizes)
    assert faded == pytest.approx([60, 150], abs=20)
    assert other == pytest.approx([100, 100], abs=30)  # The classes share the shape of their curves.


def test_a_large_pool_is_sampled_from_a_memory_map_keeps_a_rare_class_and_repeats(tmp_path, monkeypatch):
    monkeypatch.setattr(index, "SAMPLE_SIZE", 400)
    monkeypatch.setattr(neighbourhood, "_MOST_NEAREST", 300)
    pool, classes = draw([2500, 2500, 10, 2500, 2490], 2)
    np.save(tmp_path / "pool.npy", pool.astype(np.float16))
    first, second = (solved(np.load(tmp_path / "pool.npy", mmap_mode="r")) for _ in range(2))
    assert roc_auc_score(classes < 3, first.pool.known_score) > 0.98
    assert f1_score(classes == 2, first.found == 2) > 0.7
    assert np.array_equal(first.pool.known_score, second.pool.known_score)
    assert np.array_equal(first.decision.class_head.kernel, second.decision.class_head.kernel)


@pytest.mark.parametrize("source", ["one label", "answers"])
def test_a_class_without_held_out_labels_does_not_take_the_unknown_images(source):
    pool, classes = draw([60, 60, 60, 300, 300, 300], 2)
    answers = np.full(len(pool), NO_ANSWER)
    answers[np.flatnonzero(classes == 2)[: 3 * (source == "answers")]] = 2
    labeled = draw([12, 12, int(source == "one label")], 1)
    kept = solved(pool, labeled, num_classes=3, answers=answers).pool.kept
    assert kept[classes == 2].mean() > 0.6
    assert kept[classes > 2].mean() < 0.1


@pytest.mark.parametrize("counts", [(600, 40, 15), (500, 30), (500, 60, 20, 50, 50)])
def test_the_range_of_zeta_holds_where_the_pool_is_uneven_and_mostly_known(counts):
    known = min(len(counts), 3)
    zeta, held = sum(counts[known:]) / sum(counts), 0
    for solution, _ in tasks(counts, [10] * known):
        low, high = solution.share.zeta_range or (0, 1)
        held += low <= zeta <= high
    assert held >= 5


def test_the_decision_function_gives_the_pools_verdicts_and_does_as_well_on_new_images():
    (pool, classes), (new, truth) = (draw([60, 60, 60, *[200] * 5], seed, noise=1.6) for seed in (2, 3))
    solution = solved(pool, draw([10] * 3, 1, noise=1.6))
    assert np.mean(solution.decision.decide(pool).answer == solution.found) > 0.998
    pairs = (classes, solution.found), (truth, solution.decision.decide(new).answer)
    on_pool, on_new = (f1_score(*pair, labels=range(3), average="macro") for pair in pairs)
    assert 0.7 < on_pool < on_new + 0.04


def test_an_answer_holds_for_exact_copies_unless_they_have_their_own():
    pool = draw([40] * 4, 2)[0]
    pool[[50, 60]] = pool[5]
    answers = np.full(len(pool), NO_ANSWER)
    answers[50] = 2
    assert solved(pool, answers=answers).found[[5, 50, 60]].tolist() == [2, 2, 2]
    answers[60] = UNKNOWN
    table = solved(pool, answers=answers).pool_table()
    assert (table.found[[50, 60]].tolist(), table.known_score[[50, 60]].tolist()) == ([2, -1], [1, 0])


def test_a_class_without_a_label_is_never_found_and_no_class_at_all_is_an_error():
    pool, (own, labels) = draw([60] * 5, 2)[0], draw([12] * 3, 1)
    assert set(solved(pool, num_classes=4).found) == {UNKNOWN, 0, 1, 2}
    with pytest.raises(ToorError, match="No image has a class"):
        solved(pool, (own, np.full_like(labels, NO_ANSWER)), num_classes=3)


def test_after_the_encoder_has_moved_the_detector_is_taught_the_same_verdicts():
    pool, own = draw([100] * 6, 2)[0], draw([12] * 3, 1)[0]
    solution, change = solved(pool), np.eye(24) + np.random.default_rng(0).normal(0, 0.15, (24, 24))
    retaught = solution.retaught(solution.decision.class_head, own @ change, pool @ change)
    stale = solution.decision.decide(pool @ change)
    errors = [np.mean(verdicts.kept != solution.pool.kept) for verdicts in (retaught.pool, stale)]
    assert errors[0] < min(0.03, errors[1] / 2)


@pytest.fixture(scope="module")
def shifted():
    """All labeled images share an offset that no pool image has."""
    (own, labels), (pool, classes) = draw([10] * 3, 1), draw([100] * 6, 2)
    return lambda size: (own + size * CENTRES[20].astype("f"), labels), pool, classes


def test_a_pool_from_another_source_is_recognised_and_its_classes_are_found(shifted):
    labeled, pool, classes = shifted
    adapted, left = solved(pool, labeled(1.5)), solved(pool, labeled(1.5), source="same")
    assert (adapted.source, left.source, solved(pool, labeled(0)).source) == ("other", "same", "same")
    f1 = [f1_score(classes, each.found, labels=range(3), average="macro") for each in (adapted, left)]
    assert f1[0] > 0.9 and f1[0] > f1[1] + 0.1
    assert adapted.share.zeta_range[0] < 0.5 < adapted.share.zeta_range[1] and not adapted.held_out.any()


def test_rare_classes_are_not_taken_for_another_source():
    assert {str(solution.source) for solution, _ in tasks([3, 3, 3, *[100] * 8], [10] * 3)} == {"same"}


@pytest.mark.parametrize("present", [True, False])
def test_answers_show_whether_a_class_that_is_unlike_its_labels_is_in_the_pool(present):
    own, labels = draw([10], 1, noise=0.5)
    pool, classes = draw([100 * present, *[100] * 4], 2)
    labeled = own + 1.5 * CENTRES[20].astype("f"), labels
    before = solved(pool, labeled)
    low, high = before.share.zeta_range or (0, 1)
    assert low <= np.mean(classes != 0) <= high
    answers, asked = np.full(len(pool), NO_ANSWER), np.argsort(-before.scores[:, 0])[:60:3]
    answers[asked] = np.where(classes[asked] == 0, 0, UNKNOWN)
    assert np.mean((solved(pool, labeled, answers=answers).found == 0) == (classes == 0)) > 0.93


@pytest.mark.parametrize("way", ["random", "clear", "alike"])
def test_picked_labels_find_their_whole_classes_and_state_no_accuracy(way):
    f1, stated = [], []
    for seed in range(3):
        rows, classes = draw([160] * 6, seed, noise=1.3)
        picked = []
        for label in range(3):
            members = np.flatnonzero(classes == label)
            centre = {"clear": 2 * CENTRES[label], "alike": rows[members[0]]}.get(way, rows[members])
            picked += members[np.argsort(np.linalg.norm(rows[members] - centre, axis=1))[:10]].tolist()
        solution, truth = (
            solved(np.delete(rows, picked, 0), (rows[picked], classes[picked])),
            np.delete(classes, picked),
        )
        f1.append(f1_score(truth, solution.found, labels=range(3), average="macro"))
        stated.append(cross_validated(solution, "abc") is not None)
        low, high = solution.share.zeta_range or (0, 1)
        assert low < np.mean(truth >= 3) < high
    assert min(f1) > 0.9 and stated == [way == "random"] * 3

"""Groups, suggestions and doubted labels, on features with an offset like a network's own."""

import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.metrics import adjusted_rand_score

from toor_tf.frozen.solver import groups as grouping
from toor_tf.frozen.solver.groups import NO_GROUP, find_groups
from toor_tf.inputs.task import NO_ANSWER, UNKNOWN
from toor_tf.project.review import doubt_labels, leave_one_out
from toor_tf.project.suggestions import Reason, suggest

CENTRES = np.random.default_rng(0).normal(size=(20, 32)) * 2 + 5


def draw(counts, seed=1):
    classes = np.repeat(np.arange(len(counts)), counts)
    return CENTRES[classes] + np.random.default_rng(seed).normal(size=(len(classes), 32)), classes


@pytest.mark.parametrize("sample", [3000, 150])
def test_groups_are_the_rejected_classes_largest_first(sample, monkeypatch):
    monkeypatch.setattr(grouping, "_SAMPLE", sample)
    features, classes = draw([50, 60, 140, 100])
    groups = find_groups(features).among(classes != 0)
    assert np.array_equal(groups.group, np.array([NO_GROUP, 2, 0, 1])[classes])
    distances = np.linalg.norm(features[groups.members(0)] - CENTRES[2], axis=1)
    assert distances[:20].mean() < distances[-20:].mean()


def test_many_classes_make_many_groups():
    features, classes = draw([30] * 16)
    assert adjusted_rand_score(classes, find_groups(features).group) > 0.95


@pytest.mark.parametrize("count", [0, 1, 5, 200])
def test_few_or_identical_images_make_one_group(count):
    assert find_groups(np.ones((count, 4))).group.tolist() == [0] * count


def suggestions(answers=None, count=200):
    """Clusters 0 and 1 are sure, 2 and 3 are torn between them, and 4 is rejected."""
    features, classes = draw([60] * 5)
    membership = np.array([[0.99, 0], [0, 0.99], [0.6, 0.35], [0.4, 0.55], [0.02, 0]])[classes]
    groups = find_groups(features).among(classes >= 4)
    return suggest(features, membership, classes < 4, groups=groups, answers=answers, count=count), classes


def test_the_first_suggestions_cover_each_unsure_cluster_and_the_group():
    found, classes = suggestions()
    first = {classes[each.index]: each for each in found[:3]}
    assert first[2].explain(["cat", "dog"]) == "Could be cat or dog"
    assert first[3].explain(["cat", "dog"]) == "Could be dog or cat"
    assert (first[4].label, first[4].reason) == (UNKNOWN, Reason.GROUP)
    assert len({each.index for each in found}) == 200
    assert suggestions(count=30)[0] == found[:30]


def test_each_class_asks_on_its_border_and_the_rare_one_first_and_most():
    features, clusters = draw([400, 40, 5, 40])  # A common class and its border, then a rare one and its.
    membership = np.array([[0.999, 0], [0.55, 0], [0, 0.999], [0, 0.3]])[clusters]
    no_groups = find_groups(features).among(clusters < 0)
    found = suggest(features, membership, clusters < 3, groups=no_groups, count=30)
    asked = clusters[[each.index for each in found]]
    assert np.isin(asked, [1, 3]).mean() > 0.9 and asked[0] == 3 and np.mean(asked == 3) > 0.6
    assert (found[0].label, found[0].explain("ab")) == (UNKNOWN, "Could be b, or none of the classes")


def test_one_class_asks_about_images_unlike_those_answered():
    features, clusters = draw([30] * 3)
    answers, kept = np.full(90, NO_ANSWER), np.ones(90, bool)
    answers[[0, 30]] = 0, UNKNOWN
    groups = find_groups(features).among(~kept)
    first = suggest(features, np.full((90, 1), 0.5), kept, groups=groups, answers=answers)[0]
    assert (clusters[first.index], first.label, first.reason) == (2, 0, Reason.BORDERLINE)


def test_questions_keep_away_from_the_labeled_images():
    features, clusters = draw([30] * 2)
    kept, chances = np.ones(60, bool), np.full((60, 1), 0.5)
    for label in range(2):
        labeled = draw([10] * 2, seed=2)[0][10 * label :][:10]
        first = suggest(features, chances, kept, groups=find_groups(features).among(~kept), labeled=labeled)[
            0
        ]
        assert clusters[first.index] != label


def test_each_large_group_is_asked_once_about_its_likeliest_image_and_the_nearest_group_first():
    features, clusters = draw([40, 150, 100, 60])  # A class's border, and three groups that no label reaches.
    membership = np.array([0.5, 0.001, 0.002, 0.02])[clusters, None]
    groups = find_groups(features).among(clusters > 0)
    likeliest = groups.members(0)[30]
    membership[likeliest] = 0.01
    found = suggest(features, membership, clusters == 0, groups=groups, count=30)
    probes = [each.index for each in found if each.reason is Reason.GROUP]
    assert clusters[probes].tolist() == [3, 2, 1] and probes[2] == likeliest
    answers = np.where(np.isin(np.arange(350), probes), UNKNOWN, NO_ANSWER)
    again = suggest(features, membership, clusters == 0, groups=groups, answers=answers, count=30)
    assert Reason.GROUP not in {each.reason for each in again}


@pytest.mark.parametrize("left", [0, 1, 40])
def test_answered_images_are_never_suggested(left):
    answers = np.where(np.arange(300) < left, NO_ANSWER, UNKNOWN)
    assert sorted(each.index for each in suggestions(answers)[0]) == list(range(left))


def test_leave_one_out_equals_refitting():
    rng = np.random.default_rng(0)
    points, targets, weights = rng.normal(size=(12, 5)), rng.random((12, 2)), rng.random(12) + 0.5
    refitted = Ridge(alpha=1, fit_intercept=False).fit(points[1:], targets[1:], weights[1:])
    np.testing.assert_allclose(leave_one_out(points, targets, weights)[0], refitted.predict(points[:1])[0])


@pytest.mark.parametrize("pool_size", [0, 50])
def test_only_wrong_labels_are_doubted(pool_size):
    (features, labels), pool = draw([40, 15, 5, 1]), draw([pool_size] * 4, 2)[0]
    assert not doubt_labels(features, labels, pool, num_classes=4).doubtful.any()
    labels[[3, 45]] = 1, 0
    doubts = doubt_labels(features, labels, pool, num_classes=4)
    assert np.flatnonzero(doubts.doubtful).tolist() == sorted(np.argsort(-doubts.score)[:2]) == [3, 45]
    assert doubts.likelier[[3, 45]].tolist() == [0, 1]

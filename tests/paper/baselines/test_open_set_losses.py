"""OpenMatch and IOMatch, against hand-worked values and the papers' equations in NumPy."""

import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import expit, log_softmax, softmax

from toor_tf.paper.baselines import iomatch, openmatch
from toor_tf.paper.baselines.one_vs_all import hard_negative_loss

AS_PUBLISHED = {"teacher": "network", "soft_label_weight": 0, "regularizer_ramp": 0}


def odds(probabilities):
    probabilities = np.float32(probabilities)
    return tf.constant(np.log(probabilities / (1 - probabilities)))


def two_way(logits):
    """As the papers have it: [image, class, (inlier, outlier)]."""
    return softmax(np.stack([logits, np.zeros_like(logits)], 2), 2)


def one_vs_all_loss(answers, labels):
    rows = [
        -np.log(row[label, 0]) - np.log(np.delete(row[:, 1], label)).min()
        for row, label in zip(answers, labels, strict=True)
    ]
    return np.mean(rows)


def spread(layer, inputs):
    """An untrained network says the same of every image, so no mask would be put to the test."""
    kernel, inputs = layer.kernel.numpy(), np.asarray(inputs)
    centre = inputs.mean(0)
    kernel -= np.outer(centre, centre @ kernel) / (centre @ centre)
    layer.kernel.assign(3 * kernel / (inputs @ kernel).std())


def opinionated(model):
    batch, head = next(iter(model.stream())), model.classifier.known_head
    features = model.classifier.frozen(batch["pool_again"]).features
    spread(model.classifier.class_head, features)
    spread(head.one_vs_all, head.projection(features) if hasattr(head, "projection") else features)
    return model, batch


def test_only_the_hardest_negative_counts():
    loss = hard_negative_loss(odds([[0.9, 0.2, 0.6], [0.5, 0.25, 0.1]]), tf.constant([0, 1]))
    assert_allclose(loss, -np.log([0.9, 0.4, 0.25, 0.5]).sum() / 2, rtol=1e-6)


def test_openmatchs_entropy_and_consistency():
    assert_allclose(openmatch.entropy(odds([[0.5, 0.25]])), [np.log(2) * (1 + 0.811278) / 2], rtol=1e-5)
    assert_allclose(openmatch.inconsistency(odds([[0.9, 0.5]]), odds([[0.6, 0.1]])), [0.5], rtol=1e-5)


def test_openmatchs_objective(build):
    model, batch = opinionated(build(step=50, method="openmatch", **AS_PUBLISHED))
    model.inliers.assign((np.arange(500) % 2).astype("float32"))
    batch["pool_weight"] = tf.constant([0.5, 1.5] * 8)
    views = [batch[name] for name in ("labeled", "pool", "pool_again", "pool_again_again")]
    outputs = model.classifier.frozen(tf.concat(views, 0))
    labeled, strong, weak, _ = np.split(outputs.logits.numpy().astype(float), 4)
    kernel = model.classifier.known_head.one_vs_all.kernel.numpy()
    answers, _, one, other = np.split(two_way(outputs.features.numpy().astype(float) @ kernel), 4)
    labels, inliers = batch["labels"].numpy(), batch["pool_index"].numpy() % 2 == 1
    confident = softmax(weak, 1).max(1) >= 0.8
    assert 0 < confident[inliers].mean() < 1

    entropies = (stats.entropy(one, axis=2) + stats.entropy(other, axis=2)).mean(1) / 2
    expected = {
        "supervised": -log_softmax(labeled, 1)[np.arange(16), labels].mean(),
        "one_vs_all": one_vs_all_loss(answers, labels),
        "entropy": np.average(entropies, weights=batch["pool_weight"]),
        "consistency": np.average(((one - other) ** 2).sum((1, 2)), weights=batch["pool_weight"]),
        "regularizer": (-log_softmax(strong, 1)[np.arange(16), weak.argmax(1)] * confident)[inliers].mean(),
    }
    expected["total"] = np.dot(list(expected.values()), [1, 1, 0.1, 0.5, 1])
    logs = model.objective(batch)
    assert {name: float(logs[f"losses/{name}"]) for name in expected} == pytest.approx(expected, rel=1e-3)


def test_openmatch_selects_and_scores_by_the_predicted_classs_answer(build):
    model = build(step=50, method="openmatch", weight_ema=0)
    head = model.classifier.known_head.one_vs_all
    outputs = model.inspector.outputs(model.data.pool)
    spread(head, outputs.features)
    own = (outputs.features @ head.kernel.numpy())[np.arange(500), outputs.logits.argmax(1)]
    model.select_inliers()
    assert 0.1 < model.uses().mean() < 0.9
    assert_array_equal(model.uses(), expit(own) > 0.5)
    assert_allclose(model.inspector.outputs(model.data.pool).known_logit, own, atol=1e-4)


def test_iomatchs_open_set_targets():
    targets = iomatch.open_set_targets(tf.constant([[0.75, 0.25]]), odds([[0.8, 0.4]]))
    assert_allclose(targets, [[0.6, 0.1, 0.3]], rtol=1e-5)


def test_iomatchs_objective_and_score(build):
    model, batch = opinionated(build(step=50, method="iomatch", **AS_PUBLISHED))
    hidden, hidden_bias, projection, bias, binary, opened, opened_bias = (
        model.classifier.known_head.get_weights()
    )

    def heads(images):
        outputs = model.classifier.frozen(images)
        z = np.maximum(outputs.features.numpy().astype(float) @ hidden + hidden_bias, 0) @ projection + bias
        return outputs.logits.numpy(), two_way(z @ binary), z @ opened + opened_bias, outputs.known_logit

    logits, answers, open_logits, known = heads(tf.concat([batch["labeled"], batch["pool"]], 0))
    weak, weak_answers, _, _ = heads(batch["pool_again"])
    p, labels = softmax(weak, 1), batch["labels"].numpy()
    outlier = (p * weak_answers[:, :, 1]).sum(1)
    q = np.c_[p * weak_answers[:, :, 0], outlier]
    masks = p.max(1) >= 0.8, outlier < 0.5, q.max(1) >= 0.5
    assert all(0 < mask.mean() < 1 for mask in masks)

    expected = {
        "supervised": -log_softmax(logits, 1)[np.arange(16), labels].mean(),
        "one_vs_all": one_vs_all_loss(answers[:16], labels),
        "regularizer": np.mean(masks[0] * masks[1] * -(p * log_softmax(logits[16:], 1)).sum(1)),
        "open_set": np.mean(masks[2] * -(q * log_softmax(open_logits[16:], 1)).sum(1)),
    }
    expected["total"] = sum(expected.values())
    logs = model.objective(batch)
    assert {name: float(logs[f"losses/{name}"]) for name in expected} == pytest.approx(expected, rel=1e-3)
    assert_allclose(expit(known), 1 - softmax(open_logits, 1)[:, -1], atol=1e-5)

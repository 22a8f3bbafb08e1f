import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose
from scipy.special import rel_entr, softmax

from toor_tf.paper.regularizers.soft_labels import divergence
from toor_tf.paper.streams.batches import first_views
from toor_tf.storage.diagnosis import Diagnosis

WEIGHTS = {"soft_label_weight": 3, "confidence_threshold": 0.3, "teacher": "network"}


def by_hand(model, batch):
    """Per pool image: the hard label's loss, whether it is given, and the soft label's loss."""
    student = model.classifier.frozen(first_views(batch)).logits.numpy()[16:]
    teacher = model.classifier.frozen(batch["pool_again"]).logits.numpy()
    confident = softmax(teacher, 1).max(1) >= 0.3
    assert 0 < confident.mean() < 1
    hard = -np.log(softmax(student, 1)[np.arange(16), teacher.argmax(1)])
    return hard, confident, 2 * rel_entr(softmax(teacher / 2, 1), softmax(student / 2, 1)).sum(1)


def test_the_gradient_is_the_gap_in_softened_probability_and_spares_the_teacher():
    student, teacher = tf.Variable([[0.0, 0.0]]), tf.Variable([[2 * np.log(3.0), 0.0]], dtype="float32")
    with tf.GradientTape() as tape:
        loss = divergence(student, teacher)
    of_student, of_teacher = tape.gradient(loss, [student, teacher])
    assert_allclose(loss, [2 * (0.75 * np.log(1.5) + 0.25 * np.log(0.5))], rtol=1e-5)
    assert_allclose(of_student, [[-0.25, 0.25]], rtol=1e-5)
    assert of_teacher is None


def test_plain_gives_each_pool_image_a_hard_label_or_a_soft_one(build):
    model = build(step=10, method="plain", **WEIGHTS)
    batch = next(iter(model.stream()))
    hard, confident, soft = by_hand(model, batch)
    logs = model.objective(batch)
    unsupervised = np.exp(-1.25) * np.where(confident, hard, 3 * soft).mean()
    assert_allclose(logs["losses/total"] - logs["losses/supervised"], unsupervised, rtol=1e-4)


@pytest.mark.parametrize(
    ("diagnosis", "hard_labels"),
    [
        (Diagnosis.SEPARATED, True),
        (Diagnosis.CLEAN, True),
        (Diagnosis.FOREIGN, False),
        (Diagnosis.TOO_FEW, False),
    ],
)
def test_toor_weights_ood_images_by_w_and_gives_no_hard_label_in_the_fallback(build, diagnosis, hard_labels):
    model = build(step=90, distillation_weight=5, **WEIGHTS)
    model.detector.diagnosis.assign(diagnosis.value)
    model.bank.in_distribution.assign(np.arange(500) % 2)
    model.bank.transferability.assign(np.linspace(0, 2, 500))
    batch = next(iter(model.stream()))
    hard, confident, soft = by_hand(model, batch)
    index = batch["pool_index"].numpy()
    inside = index % 2 == 1
    labelled = inside & confident & hard_labels
    weights = np.where(inside, 3 * ~labelled, 5 * np.linspace(0, 2, 500)[index])

    logs = model.objective(batch)
    assert labelled.any() == hard_labels
    assert_allclose(logs["losses/regularizer"], hard[labelled].sum() / inside.sum(), rtol=1e-4)
    assert_allclose(logs["losses/soft_labels"], (weights * soft).mean(), rtol=1e-4)
    terms = [logs[f"losses/{name}"] for name in ("supervised", "regularizer", "soft_labels", "adversarial")]
    head_weight = 0 if diagnosis is Diagnosis.CLEAN else 0.5  # This late, the head rests on a clean pool.
    assert_allclose(logs["losses/total"], sum(terms) + head_weight * logs["losses/pool_head"], rtol=1e-5)

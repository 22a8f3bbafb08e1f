import dataclasses

import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose, assert_array_equal

from toor_tf.paper.streams.batches import first_views
from toor_tf.storage.checkpoints import Checkpoints
from toor_tf.training import run

PAPER = {"recipe": "paper", "shift": 1, "adversarial_weight": 1, "regularizer_weight": 1}


def with_split(model, inside):
    model.bank.in_distribution.assign(np.broadcast_to(inside, 500).astype("float32"))
    model.bank.transferability.assign(np.linspace(0, 2, 500, dtype="float32"))
    return model, next(iter(model.stream()))


def softmax(logits):
    return np.exp(logits) / np.exp(logits).sum(1, keepdims=True)


def test_the_objective_is_eq_1(build):
    model, batch = with_split(build(step=20, **PAPER), np.arange(500) % 3 == 0)
    first = model.classifier.frozen(first_views(batch))
    second = model.classifier.frozen(tf.concat([batch["labeled_again"], batch["pool_again"]], 0))
    p, q, index = softmax(first.logits.numpy()), softmax(second.logits.numpy()), batch["pool_index"].numpy()
    d = 1 / (1 + np.exp(-model.discriminator(first.features, model.seed()).numpy()))
    inside = np.r_[np.ones(16, bool), index % 3 == 0]
    supervised = -np.log(p[np.arange(16), batch["labels"]]).mean()
    consistency = ((p - q) ** 2).mean(1)[inside].mean()
    weights = np.linspace(0, 2, 500)[index[index % 3 != 0]]
    adversarial = -np.log(d[inside]).mean() - (weights * np.log(1 - d[~inside])).mean()

    logs = model.objective(batch)
    assert_allclose(logs["schedules/lambda"], np.exp(-5 * 0.5**2), rtol=1e-5)
    assert_allclose(logs["schedules/gamma"], np.exp(-5 * 0.75**2), rtol=1e-5)
    assert_allclose(logs["losses/regularizer"], consistency, rtol=1e-4)
    assert_allclose(logs["losses/total"], supervised + np.exp(-1.25) * consistency + adversarial, rtol=1e-4)


@pytest.mark.parametrize("uneven", [False, True])
def test_the_authors_discriminator_sets_the_labeled_images_against_the_weighted_pool(build, lean, uneven):
    model = build(step=20, discriminator="labeled_vs_pool", rejected_share=0.2 if uneven else 1, **lean)
    model, batch = with_split(model, np.arange(500) % 3 == 0)
    index, undo = batch["pool_index"].numpy(), np.tile([0.5, 1.5], 8) if uneven else 1
    if uneven:
        batch["pool_weight"] = tf.constant(undo, tf.float32)
    features = model.classifier.frozen(first_views(batch)).features
    d = 1 / (1 + np.exp(-model.discriminator(features, model.seed()).numpy().astype(float)))
    w = np.linspace(0, 2, 500)[index]
    weights = np.select([index % 3 == 0, w >= 0.5], [1, w], 0)
    assert {0, 1} < set(weights)
    expected = -np.log(d[:16]).mean() - (undo * weights * np.log(1 - d[16:])).mean()
    assert_allclose(model.objective(batch)["losses/adversarial"], expected, rtol=1e-4)


def test_f_gets_the_adversarial_gradient_reversed_and_scaled(build):
    model, batch = with_split(build(step=60, **PAPER | {"adversarial_weight": 0.5}), np.arange(500) % 2)
    kernel = model.classifier.trainable_weights[0].value

    def gradient():
        with tf.GradientTape() as tape:
            loss = model.objective(batch)["losses/adversarial"]
        return tape.gradient(loss, kernel).numpy()

    reversed_gradient = gradient()
    model.reversal.call = lambda features, strength: features
    coefficient = 2 / (1 + np.exp(-10 * (60 - 20) / 80)) - 1
    assert_allclose(
        reversed_gradient, -0.5 * np.exp(-5 * 0.25**2) * coefficient * gradient(), rtol=1e-3, atol=1e-7
    )


def test_one_step_lowers_the_adversarial_loss_in_d_and_raises_it_in_f(build):
    model = build(step=90, learning_rate=1e-5, **PAPER | {"adversarial_weight": 1e4})
    model, batch = with_split(model, np.arange(500) % 2)
    before = model.classifier.get_weights(), model.discriminator.get_weights()
    start = model.train_step(batch)["losses/adversarial"]
    after = model.classifier.get_weights(), model.discriminator.get_weights()

    def loss(network, discriminator):
        model.step.assign(90)  # The same dropout.
        model.classifier.set_weights(network)
        model.discriminator.set_weights(discriminator)
        return model.objective(batch)["losses/adversarial"]

    assert loss(before[0], after[1]) < start < loss(after[0], before[1])


@pytest.mark.parametrize("regularizer", ["pi", "fixmatch"])
def test_a_batch_without_id_or_without_ood_images_stays_finite(build, lean, regularizer):
    model, batch = with_split(build(step=90, **lean | {"regularizer": regularizer}), 0)
    for inside in (0, 1):
        model.bank.in_distribution.assign(np.full(500, inside, "float32"))
        assert all(np.isfinite(value) for value in model.train_step(batch).values())
        assert all(np.isfinite(weight).all() for weight in model.get_weights())


def test_pre_training_sees_no_pool_image(build):
    model = build()
    batch = next(iter(model.stream()))
    discriminator = model.discriminator.get_weights()
    model.train_step(
        {name: rows * np.nan if name in ("pool", "pool_again") else rows for name, rows in batch.items()}
    )
    assert all(np.isfinite(weight).all() for weight in model.get_weights())
    assert_array_equal(discriminator[0], model.discriminator.get_weights()[0])


def test_scrambling_the_pools_true_classes_changes_no_weight(train, result_of, monkeypatch):
    def scrambled(given, load_task=run.load_task):
        loaded = load_task(given)
        truth = list(np.random.default_rng(0).permutation(loaded.task.pool_truth))
        return loaded._replace(task=dataclasses.replace(loaded.task, pool_truth=truth))

    honest = train("honest")
    monkeypatch.setattr(run, "load_task", scrambled)
    other = train("scrambled")
    assert result_of(honest)["pool_auroc"] != result_of(other)["pool_auroc"]
    first, second = (Checkpoints(folder / "checkpoints").load_newest().arrays for folder in (honest, other))
    for name, values in first.items():
        assert_array_equal(values, second[name], err_msg=name)


def test_float16_scales_the_loss_for_both_optimizers(build):
    """Each optimiser's first moment is the true gradient's, though the two scales differ."""
    moments = {}
    for precision in ("float32", "mixed_float16"):
        model, batch = with_split(build(step=90, precision=precision, **PAPER), np.arange(500) % 2)
        optimizers = model.optimizers()
        if precision == "mixed_float16":
            for optimizer, scale in zip(optimizers, (256.0, 4096.0), strict=True):
                optimizer.dynamic_scale.assign(scale)
        model.train_step(batch)
        inner = [getattr(optimizer, "inner_optimizer", optimizer) for optimizer in optimizers]
        moments[precision] = [np.concatenate([m.numpy().ravel() for m in each.momentums]) for each in inner]
    for exact, half in zip(*moments.values(), strict=True):
        assert np.linalg.norm(half - exact) < 0.15 * np.linalg.norm(exact)

    optimizers[1].dynamic_scale.assign(2.0**40)  # Overflows, so D alone skips its step and backs off.
    model.train_step(batch)
    assert [int(optimizer.iterations.numpy()) for optimizer in optimizers] == [2, 1]
    assert [float(optimizer.dynamic_scale.numpy()) for optimizer in optimizers] == [256.0, 2.0**39]

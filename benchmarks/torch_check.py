"""Compares the PyTorch twin with our own model, in float32 on a CPU, and fails if they differ.

    pip install torch==2.13.0
    python benchmarks/torch_check.py

Both get the same weights, bank, batch and dropout, half-way through a run. Pixels are random, and the
images and batches small. It also shows why the adversarial loss of the authors' code has no gradient.
"""

import numpy as np
import tensorflow as tf
import torch
from torch.nn import functional
from torch_training import ARMS
from torch_twin import CLASSES, Batch, Stream, Twin, Whitening, paper_settings

import toor_tf
from toor_tf.paper.streams.batches import first_views, second_views

SIDE, LABELED, POOL, STEP = 8, 60, 200, 500
GIVEN = {"steps": 1000, "labeled_batch": 10, "unlabeled_batch": 20, "refresh_every": 1}
TOLERANCE = 1e-4  # Of the difference's norm, as a share of ours.


def compare(name: str, ours: list, twins: list) -> None:
    """Each list holds arrays or tensors."""
    expected = np.concatenate([np.ravel(each) for each in ours])
    found = np.concatenate([np.ravel(torch.as_tensor(each).detach()) for each in twins])
    error = np.linalg.norm(found - expected) / np.linalg.norm(expected)
    print(f"  {name}: {error:.0e}")
    assert error < TOLERANCE, name


def in_torch_layout(weight: tf.Tensor) -> torch.Tensor:
    array = weight.numpy()
    return torch.from_numpy(array.transpose(3, 2, 0, 1) if array.ndim == 4 else array.T)


def trainable(model: toor_tf.ToorModel) -> list:
    """In the order of the twin's parameters."""
    parts = (model.classifier.backbone, model.classifier.class_head, model.discriminator)
    return [weight.value for part in parts for weight in part.trainable_weights]


def check(arm: str) -> None:
    print(f"The OOD images weigh {arm}:")
    random = np.random.default_rng(0)
    labeled, pool = (random.integers(0, 256, (count, SIDE, SIDE, 3), np.uint8) for count in (LABELED, POOL))
    labels = np.arange(LABELED) % CLASSES
    flags = {
        "recipe": "paper",
        "precision": "float32",
        "normalization": "zca",
        "flip": True,
        "image_size": SIDE,
    }
    model = toor_tf.build_model(
        (labeled, labels), pool, validation=(labeled[:, ::-1], labels), **flags, **GIVEN, **ARMS[arm]
    )
    twin = Twin(paper_settings(**GIVEN, **ARMS[arm]), POOL, bfloat16=False)
    for ours, twins in zip(trainable(model), twin.parameters(), strict=True):
        twins.detach().copy_(in_torch_layout(ours))

    whiten = Whitening(torch.from_numpy(np.concatenate([labeled, pool])))
    white_labeled, white_pool = whiten(torch.from_numpy(labeled)), whiten(torch.from_numpy(pool))
    compare("whitening", [model.normalizer(tf.constant(pool))], [white_pool])

    def compare_banks(when: str) -> None:
        compare(f"bank {when}", [model.bank.prediction.value], [twin.bank.prediction])
        compare(f"w {when}", [model.bank.transferability.value], [twin.bank.weights])
        assert np.array_equal(model.bank.in_distribution.numpy(), twin.bank.inside)

    model.step.assign(STEP)
    twin.step.fill_(STEP)
    callback = toor_tf.PoolCallback()
    callback.set_model(model)
    callback.on_train_begin()
    twin.fill_bank(white_pool)
    compare_banks("when filled")

    # An untrained network is sure of no image, or of all. This bank has both kinds.
    prediction = tf.constant(random.dirichlet([0.1] * CLASSES, POOL), tf.float32)
    visits = model.visits(model.inspector.outputs(model.sets.pool))._replace(prediction=prediction)
    model.bank.write(np.arange(POOL), visits, momentum=0.0)
    model.bank.refresh(model.pool_scores())
    twin.bank.prediction.copy_(torch.tensor(prediction.numpy()))
    twin.bank.refresh()

    ours = next(iter(model.stream()))
    drawn = Stream(twin.settings, white_labeled, torch.from_numpy(labels), white_pool).burst(STEP)
    compare("images drawn", [ours["labels"], ours["pool_index"]], [drawn.labels, drawn.visited])
    kept = [tf.random.stateless_uniform(drawn.dropout.shape[2:], model.seed() + n) >= 0.5 for n in range(2)]
    parts = first_views(ours), second_views(ours), ours["labels"], ours["pool_index"], 2 * np.float32(kept)
    batch = Batch(*(torch.tensor(np.asarray(part)) for part in parts))

    with tf.GradientTape() as tape:
        logs = model.objective(ours)
    terms, scores = twin.objective(batch, *(each[0] for each in twin.schedules()))
    terms.sum().backward()
    compare("supervised loss", [logs["losses/supervised"]], [terms[0]])
    compare("regulariser", [logs["schedules/lambda"] * logs["losses/regularizer"]], [terms[1]])
    compare("adversarial loss", [logs["losses/adversarial"]], [terms[2]])
    gradients = [in_torch_layout(each) for each in tape.gradient(logs["losses/total"], trainable(model))]
    split = len(model.classifier.trainable_weights)
    compare("gradient of F and C", gradients[:split], [each.grad for each in twin.classifier.parameters()])
    compare("gradient of D", gradients[split:], [each.grad for each in twin.discriminator.parameters()])

    model.step.assign_add(1)
    callback.on_train_batch_end(0)
    twin.bank.write(batch.visited, *scores)
    twin.bank.refresh()
    compare_banks("after the step")
    # The step has moved batch normalisation's averages, in its first pass alone.
    compare("inference", [model.inspector.outputs(model.sets.pool).logits], [twin.infer(white_pool)[1]])


def check_rebinding() -> None:
    """A name that is bound anew under `no_grad` stays cut off from the graph after the block."""
    weight = torch.ones(4, requires_grad=True)
    judged = (weight * torch.arange(4.0)).sigmoid()
    assert functional.binary_cross_entropy(judged, torch.zeros(4)).requires_grad
    with torch.no_grad():
        judged = judged - judged.min()
    adversarial = functional.binary_cross_entropy(judged, torch.zeros(4))
    (weight.sum() + adversarial).backward()  # Beside another term, it raises no error.
    assert adversarial > 0 and torch.equal(weight.grad, torch.ones(4))
    print(f"An output rebound under no_grad gives a loss of {adversarial:.2f}, and no gradient.")


if __name__ == "__main__":
    check_rebinding()
    for name in ("0", "1", "w"):
        check(name)

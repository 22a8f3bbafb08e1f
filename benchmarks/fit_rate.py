"""Times a step of ToorModel under plain `fit`, beside one of the train command. Needs a quiet machine.

    python benchmarks/fit_rate.py [--backbone=wrn-28-2 --steps=20]

Both train the same network on the same random pixels, by the paper's recipe without whitening. `fit` gets
`make_stream`, the same augmentation, Keras' Adam and an accuracy metric. They take turns, so that drift hits
both alike. A step is a whole one: the input pipeline, train_step and the callback.
"""

import argparse
import statistics
import time
from collections.abc import Callable

import keras
import numpy as np
import tensorflow as tf

import toor_tf
from toor_tf.networks.backbones import Architecture, build_backbone
from toor_tf.paper.streams.augmentation import add_noise, flip_and_shift
from toor_tf.paper.trainer import Trainer
from toor_tf.training.loop import StepGraph

RANDOM = np.random.default_rng(0)
LABELED, POOL = (RANDOM.integers(0, 256, (count, 32, 32, 3), np.uint8) for count in (600, 2000))
LABELS = np.arange(600) % 6


def command(model: Trainer, steps: int) -> Callable[[], object]:
    """The work of the command's loop between two validations."""
    callback, graph, burst = toor_tf.PoolCallback(), StepGraph(model), model.options.refresh_every
    callback.set_model(model)
    callback.on_train_begin()

    def run() -> None:
        for _ in range(steps // burst):
            graph.run(burst)
            callback.on_train_batch_end(0)

    return run


def plain_fit(like: Trainer, steps: int) -> Callable[[], object]:
    settings = like.settings

    def augment(images: tf.Tensor) -> tf.Tensor:
        move, noise = tf.unstack(tf.random.uniform([2, 2], maxval=2**31 - 1, dtype=tf.int32))
        return add_noise(flip_and_shift(images, move, settings.shift, True), noise, settings.noise)

    labeled, pool = (np.float32(pixels) / 127.5 - 1 for pixels in (LABELED, POOL))
    options = {
        name: getattr(settings, name) for name in ("precision", "pretrain_steps", "discriminator_width")
    }
    model = toor_tf.ToorModel(build_backbone(settings.pick(Architecture)), 6, pool, settings.steps, **options)
    model.compile(keras.optimizers.Adam(settings.learning_rate), metrics=["accuracy"])
    stream = toor_tf.make_stream((labeled, LABELS), pool, augment)
    return lambda: model.fit(stream, steps_per_epoch=steps, verbose=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--backbone", default="convnet-16")
    parser.add_argument("--steps", type=int, default=200, help="Steps in a turn; a multiple of 10.")
    parser.add_argument("--rounds", type=int, default=5)
    flags = parser.parse_args()
    model = toor_tf.build_model(
        (LABELED, LABELS),
        POOL,
        validation=(POOL[:60], LABELS[:60]),
        recipe="paper",
        backbone=flags.backbone,
        image_size=32,
        flip=True,
        pretrain_steps=0,
        discriminator_width=256,
    )
    contenders = {"command": command(model, flags.steps), "fit": plain_fit(model, flags.steps)}
    times: dict[str, list[tuple[float, float]]] = {name: [] for name in contenders}
    for _ in range(1 + flags.rounds):  # The first round traces the graphs, and is not counted.
        for name, run in contenders.items():
            wall, cpu = time.perf_counter(), time.process_time()
            run()
            times[name].append((time.perf_counter() - wall, time.process_time() - cpu))
    for clock, title in enumerate(("wall", "CPU")):
        ours, theirs = (
            1000 * statistics.median(turn[clock] for turn in turns[1:]) / flags.steps
            for turns in times.values()
        )
        print(
            f"{title} time a step: the command {ours:.1f} ms, fit {theirs:.1f} ms ({theirs / ours - 1:+.0%})"
        )


if __name__ == "__main__":
    main()

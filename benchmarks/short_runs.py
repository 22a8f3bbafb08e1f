"""Whether `ToorModel`'s defaults harm a short run: its test accuracy beside that of the labels alone.

    python benchmarks/short_runs.py --fashion_mnist=FOLDER --clothes=FOLDER --cifar10=TFDS_FOLDER

The digits need no flag, and a set without its flag is left out. Fashion-MNIST is its IDX files, and the
clothes are class folders. For each seed both methods start from the same weights, and get the same batches.
The target is a loss of at most 0.5 points on the mean, and of 1.5 for any set and length.
"""

import argparse
import ast
import gzip
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import keras
import numpy as np
import tensorflow as tf
from PIL import Image
from sklearn.datasets import load_digits

import toor_tf

SIDE, KNOWN = 16, 6  # Larger images are scaled down, so that a step takes milliseconds.
BATCHES = {"labeled_batch": 32, "unlabeled_batch": 32}


class Source(NamedTuple):
    """The classes 0 to 5 are the known ones."""

    pixels: np.ndarray
    classes: np.ndarray
    labels_per_class: int
    mirrors: bool = True


def known_first(classes: np.ndarray, known: list[int]) -> np.ndarray:
    return np.array([known.index(each) if each in known else KNOWN for each in classes])


def digits() -> Source:
    images, classes = load_digits(return_X_y=True)
    return Source(images.reshape(-1, 8, 8, 1) * 255 / 16, classes, 10, mirrors=False)


def fashion_mnist(folder: str) -> Source:
    def read(name: str, header: int) -> np.ndarray:
        return np.frombuffer(gzip.decompress(Path(folder, name).read_bytes()), np.uint8, offset=header)

    pixels = read("train-images-idx3-ubyte.gz", 16).reshape(-1, 14, 2, 14, 2, 1)[:20_000].mean((2, 4))
    return Source(pixels, known_first(read("train-labels-idx1-ubyte.gz", 8)[:20_000], [0, 1, 2, 3, 4, 6]), 20)


def clothes(folder: str) -> Source:
    """The six commonest kinds are known."""
    paths = sorted(Path(folder).glob("*/*"))
    pixels = np.stack([Image.open(path).convert("RGB").resize((SIDE, SIDE)) for path in paths])
    classes = np.unique([path.parent.name for path in paths], return_inverse=True)[1]
    return Source(pixels, known_first(classes, list(np.argsort(-np.bincount(classes))[:KNOWN])), 10)


def cifar10(folder: str) -> Source:
    import tensorflow_datasets as tfds

    images, classes = tfds.load(
        "cifar10", split="train[:30000]", data_dir=folder, as_supervised=True, batch_size=-1, download=False
    )
    pixels = images.numpy().reshape(-1, SIDE, 2, SIDE, 2, 3).mean((2, 4), np.float32)
    return Source(pixels, known_first(classes.numpy(), [2, 3, 4, 5, 6, 7]), 400)


def split(source: Source, seed: int) -> tuple[Any, np.ndarray, Any]:
    """Labeled, pool and test. A third of the images are set aside to test, and zeta is 0.5."""
    order, classes = np.random.default_rng(seed).permutation(len(source.classes)), source.classes
    test, rest = np.split(order, [len(order) // 3])
    labeled = np.concatenate(
        [rest[classes[rest] == each][: source.labels_per_class] for each in range(KNOWN)]
    )
    rest = rest[~np.isin(rest, labeled)]
    sides = rest[classes[rest] < KNOWN], rest[classes[rest] >= KNOWN]
    pool = np.concatenate([side[: min(map(len, sides))] for side in sides])
    images, test = source.pixels.astype(np.float32) / 127.5 - 1, test[classes[test] < KNOWN]
    return (images[labeled], classes[labeled]), images[pool], (images[test], classes[test])


def augmentation(mirrors: bool) -> Callable[[tf.Tensor], tf.Tensor]:
    """Shifts each image by up to a pixel."""

    def augment(images: tf.Tensor) -> tf.Tensor:
        count, side = images.shape[:2]
        for axis in (1, 2):
            shifted = tf.range(side) + tf.random.uniform([count, 1], -1, 2, tf.int32)
            images = tf.gather(images, tf.clip_by_value(shifted, 0, side - 1), axis=axis, batch_dims=1)
        return tf.image.random_flip_left_right(images) if mirrors else images

    return augment


def network() -> keras.Model:
    layers = []
    for width in (16, 32):
        convolution = keras.layers.Conv2D(width, 3, 2, "same", use_bias=False)
        layers += [convolution, keras.layers.BatchNormalization(momentum=0.9), keras.layers.ReLU()]
    return keras.Sequential([*layers, keras.layers.Flatten(), keras.layers.Dense(64, "relu")])


def accuracy(method: str, source: Source, steps: int, seed: int, **options: Any) -> float:
    """In per cent, at the last step."""
    labeled, pool, test = split(source, seed)
    keras.utils.set_random_seed(seed)
    model = toor_tf.make_model(method, network(), KNOWN, pool, steps, seed=seed, **options)
    model.compile(steps_per_execution=10)
    model.fit(
        toor_tf.make_stream(labeled, pool, augmentation(source.mirrors), seed=seed, **BATCHES), verbose=0
    )
    return 100 * float(np.mean(np.argmax(model(test[0]), 1) == test[1]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    readers = (fashion_mnist, clothes, cifar10)
    for read in readers:
        parser.add_argument(f"--{read.__name__}")
    parser.add_argument("--steps", type=int, nargs="+", default=[600, 3000])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--toor", type=ast.literal_eval, default={}, help="a dict of ToorModel's arguments")
    flags = parser.parse_args()
    given = {read: folder for read in readers if (folder := getattr(flags, read.__name__))}
    sources = {"digits": digits()} | {read.__name__: read(folder) for read, folder in given.items()}
    gains = []
    for steps in flags.steps:
        for name, source in sources.items():
            alone, toor = (
                np.array([accuracy(method, source, steps, seed, **options) for seed in flags.seeds])
                for method, options in (("supervised", {}), ("toor", flags.toor))
            )
            gains.append(np.mean(toor - alone))
            print(
                f"{name}, {steps} steps: the labels alone {alone.mean():.1f}, TOOR {toor.mean():.1f}, "
                f"gain {gains[-1]:+.1f}, by seed {np.round(toor - alone, 1)}",
                flush=True,
            )
    print(f"Mean gain {np.mean(gains):+.2f}, worst {min(gains):+.2f}")


if __name__ == "__main__":
    main()

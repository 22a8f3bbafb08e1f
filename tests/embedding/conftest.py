import keras
import numpy as np
import pytest

from toor_tf.frozen.embedding.runner import Runner
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.networks.pretrained.spec import EncoderSpec


@pytest.fixture(scope="session")
def mean_colour(tmp_path_factory):
    """An encoder whose features can be worked out by hand."""
    path = tmp_path_factory.mktemp("encoder") / "mean_colour.keras"
    layers = [keras.Input((8, 8, 3)), keras.layers.Dense(3, kernel_initializer="identity")]
    keras.Sequential(layers).save(path)
    return EncoderSpec(str(path), None, 8, 8, "float32")


@pytest.fixture(scope="session")
def noise():
    def make(count, size=8):
        pixels = np.random.default_rng(0).integers(0, 256, (count, size, size, 3), np.uint8)
        return ImageSet.from_pixels(pixels, [str(number) for number in range(count)])

    return make


@pytest.fixture
def embedded(monkeypatch):
    """How many images went through the encoder, round by round."""
    counts, features = [], Runner.features

    def counting(self, read, places):
        counts.append(len(places))
        return features(self, read, places)

    monkeypatch.setattr(Runner, "features", counting)
    return counts

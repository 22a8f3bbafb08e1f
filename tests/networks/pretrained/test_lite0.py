import io
import pickle

import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose
from PIL import Image
from scipy.linalg import sqrtm
from sklearn.datasets import load_sample_image

from toor_tf.errors import ToorError
from toor_tf.networks.pretrained import lite0_weights
from toor_tf.networks.pretrained.encoder import build_encoder
from toor_tf.networks.pretrained.lite0 import frozen_depthwise, plain_depthwise
from toor_tf.networks.pretrained.pooling import covariance_root
from toor_tf.networks.pretrained.spec import EncoderSpec


def encoder(image_size, input_size=None, precision="float32"):
    return build_encoder(
        EncoderSpec("efficientnet-lite0", None, image_size, input_size or image_size, precision)
    )


def photos(size):
    squares = [load_sample_image(name)[:, 106:533] for name in ("china.jpg", "flower.jpg")]
    return np.float32([Image.fromarray(square).resize((size, size)) for square in squares]) / 127.5 - 1


@pytest.mark.parametrize("precision", ["float32", "mixed_bfloat16"])
def test_its_own_head_gives_the_known_imagenet_classes(precision):
    lite0, tensors = encoder(224, precision=precision), lite0_weights.read_tensors()
    features = lite0.model(photos(224)).numpy()
    assert (features.dtype, features.shape) == (np.float32, (2, sum(lite0.parts)))
    logits = features[:, -lite0.parts[-1] :] ** 2 @ tensors["_fc.weight"].T + tensors["_fc.bias"]
    assert list(logits.argmax(1)) == [698, 985]  # Palace and daisy.


def test_the_covariance_root_is_the_matrix_root():
    random = np.random.default_rng(0)
    maps = np.float32(random.normal(size=(2, 6, 5, 3)) @ [[3, 1, 0], [0, 2, 1], [1, 0, 4]] + 7)
    expected = [sqrtm(np.cov(image.reshape(30, 3).T, bias=True))[np.triu_indices(3)] for image in maps]
    assert_allclose(covariance_root(tf.constant(maps)), expected, atol=0.02)


@pytest.mark.parametrize("stride", [1, 2])
def test_the_quick_depthwise_gradient_is_the_true_one(stride):
    random = np.random.default_rng(0)
    maps, kernel, bias = (
        tf.constant(random.normal(size=shape), "float32") for shape in ((2, 6, 6, 4), (5, 5, 4, 1), 4)
    )
    gradients = []
    for depthwise in (frozen_depthwise, plain_depthwise):
        with tf.GradientTape() as tape:
            tape.watch(maps)
            loss = tf.reduce_sum(tf.sin(depthwise(maps, kernel, bias, [1, stride, stride, 1])))
        gradients.append(tape.gradient(loss, maps))
    assert_allclose(*gradients, atol=1e-5)


def test_small_images_are_enlarged_inside():
    small = photos(16)
    expected = encoder(48).model(tf.image.resize(small, [48, 48]))
    assert_allclose(encoder(16, 48).model(small), expected, atol=1e-5)


@pytest.mark.parametrize("precision", ["float32", "mixed_bfloat16"])
def test_unfreezing_keeps_the_order_and_gives_finite_gradients(precision):
    lite0 = encoder(32, precision=precision)
    order = [weight.path for weight in lite0.model.weights]
    assert not lite0.model.trainable_weights
    lite0.unfreeze_upper()
    assert [weight.path for weight in lite0.model.weights] == order
    names = [weight.name for weight in lite0.model.trainable_weights]
    assert "head_kernel" in names
    assert not [name for name in names if name.startswith(("stem", "depthwise", "expand_1_"))]
    with tf.GradientTape() as tape:  # A blank image has maps without any spread.
        loss = tf.reduce_sum(lite0.model(np.concatenate([photos(32), np.zeros((1, 32, 32, 3), "float32")])))
    for gradient in tape.gradient(loss, lite0.model.trainable_weights):
        assert np.isfinite(gradient).all()
        assert np.any(gradient)


def test_a_changed_file_is_refused_before_it_is_unpickled(tmp_path, monkeypatch):
    (tmp_path / "weights.pth").write_bytes(lite0_weights.weights_path().read_bytes()[:-1] + b"\x01")
    monkeypatch.setattr(lite0_weights, "weights_path", lambda: tmp_path / "weights.pth")
    monkeypatch.delattr(lite0_weights, "_Unpickler")
    with pytest.raises(ToorError, match=r"digest differs.*pip install"):
        encoder(32)


def test_the_unpickler_resolves_no_other_name():
    with pytest.raises(pickle.UnpicklingError, match=r"builtins\.len"):
        lite0_weights._Unpickler(io.BytesIO(pickle.dumps(len))).load()

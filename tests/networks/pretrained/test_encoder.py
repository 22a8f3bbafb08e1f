import dataclasses
import shutil
import sys

import keras
import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose, assert_array_equal

from toor_tf.config.backbones import is_pretrained, parse_backbone
from toor_tf.errors import ToorError
from toor_tf.networks.pretrained.copies import keep_copy, kept_spec
from toor_tf.networks.pretrained.encoder import build_encoder
from toor_tf.networks.pretrained.spec import EncoderSpec, encoder_key

PIXELS = np.random.default_rng(0).integers(0, 256, (3, 16, 16, 3)).astype("float32")
IMAGES = PIXELS / 127.5 - 1


def spec_of(backbone, size=16, precision="float32", weights=None):
    return EncoderSpec(str(backbone), weights, 16, size, precision)


def small_network(dtype="float32"):
    layers = [keras.layers.Rescaling(1 / 255, dtype=dtype), keras.layers.Conv2D(6, 3, dtype=dtype)]
    layers += [keras.layers.Conv2D(12, 3, groups=6, dtype=dtype), keras.layers.Dropout(0.5, dtype=dtype)]
    layers += [
        keras.layers.Conv2D(4, 3, 2, groups=2, dtype=dtype),
        keras.layers.BatchNormalization(dtype=dtype),
    ]
    return keras.Sequential([keras.Input((16, 16, 3)), *layers])


def graph_of(model):
    return tf.function(model, autograph=False).get_concrete_function(IMAGES).graph


@pytest.mark.parametrize(
    ("name", "kind", "pretrained"),
    [
        ("efficientnet-lite0", "lite0", True),
        ("convnet-8", "convnet", False),
        ("resnet_50", "application", False),
        ("models/mine.keras", "file", True),
        *((name, "hub", True) for name in ("hub:any", "dinov2_small", "resnet_50_imagenet", "gone/preset")),
        *((name, "hub", True) for name in ("hf://owner/model", "kaggle://keras/dinov2/keras/dinov2_base")),
    ],
)
def test_the_grammar(name, kind, pretrained):
    assert (parse_backbone(name).kind, is_pretrained(name, None)) == (kind, pretrained)


def test_a_file_is_in_inference_mode_and_needs_no_xla(tmp_path):
    (network := small_network()).save(tmp_path / "mine.keras")
    encoder = build_encoder(spec_of(tmp_path / "mine.keras"))
    assert (encoder.parts, encoder.model.trainable_weights) == ((4,), [])
    encoder.unfreeze_upper()
    assert [tuple(weight.shape) for weight in encoder.model.trainable_weights] == [(3, 3, 6, 4), (4,)]
    assert_allclose(encoder.model(IMAGES, training=True), np.mean(network(PIXELS), (1, 2)), atol=1e-5)
    assert "_XlaMustCompile" in str(graph_of(network).as_graph_def())
    assert "_XlaMustCompile" not in str(graph_of(encoder.model).as_graph_def())


@pytest.mark.parametrize(
    ("saved", "precision"),
    [("float32", "mixed_bfloat16"), ("mixed_float16", "mixed_bfloat16"), ("float16", "float32")],
)
def test_a_file_follows_the_runs_precision(tmp_path, saved, precision):
    small_network(saved).save(tmp_path / "mine.keras")
    (reference := small_network()).load_weights(tmp_path / "mine.keras")
    model = build_encoder(spec_of(tmp_path / "mine.keras", precision=precision)).model
    used = {node.outputs[0].dtype.name for node in graph_of(model).get_operations() if "Conv2" in node.type}
    assert used == {precision.removeprefix("mixed_")}
    assert {weight.dtype for weight in model.weights} == {"float32"}
    assert_allclose(model(IMAGES), np.mean(reference(PIXELS), (1, 2)), atol=0.02)


def test_the_key_follows_content_and_sizes_and_a_copy_outlives_the_file(tmp_path):
    small_network().save(tmp_path / "mine.keras")
    encoder = build_encoder(spec := spec_of(tmp_path / "mine.keras"))
    key = encoder_key(spec)
    keep_copy(spec, tmp_path / "kept")
    small_network().save(tmp_path / "mine.keras")
    copy = build_encoder(kept := kept_spec(spec, tmp_path / "kept"))
    assert_array_equal(copy.model(IMAGES), encoder.model(IMAGES))
    assert encoder_key(kept) == key
    others = [
        spec,
        dataclasses.replace(kept, input_size=8),
        dataclasses.replace(kept, image_size=8),
    ]
    assert len({key, *map(encoder_key, others)}) == 4


def test_runs_share_one_copy_in_the_cache_and_its_loss_is_explained(tmp_path):
    small_network().save(tmp_path / "mine.keras")
    shutil.copy(tmp_path / "mine.keras", tmp_path / "renamed.keras")
    for run, name, size in (("one", "mine", 16), ("two", "renamed", 8)):
        keep_copy(spec_of(tmp_path / f"{name}.keras", size), tmp_path / run / "backbone", tmp_path / "cache")
        assert [path.name for path in (tmp_path / run).iterdir()] == ["backbone.json"]
    assert len(list(tmp_path.glob("cache/backbones/*/*"))) == 1
    shutil.rmtree(tmp_path / "cache")
    spec = spec_of(tmp_path / "mine.keras")
    assert kept_spec(spec, tmp_path / "one/backbone") == spec
    (tmp_path / "mine.keras").unlink()
    with pytest.raises(ToorError, match=r"mine\.keras, is gone, and so is its copy in .*cache"):
        kept_spec(spec, tmp_path / "one/backbone")


def test_an_application_needs_weights_and_keeps_a_copy_of_them(tmp_path):
    with pytest.raises(ToorError, match="no pretrained weights"):
        encoder_key(spec_of("MobileNet"))
    network = keras.applications.MobileNet(include_top=False, weights=None, input_shape=(32, 32, 3))
    network.save_weights(path := tmp_path / "mine.weights.h5")
    encoder = build_encoder(spec := spec_of("MobileNet", 32, weights=str(path)))
    assert encoder.parts == (1024,)
    assert_array_equal(encoder.model.weights[0], network.weights[0])
    keep_copy(spec, tmp_path / "kept")
    assert kept_spec(spec, tmp_path / "kept").source.read_bytes() == path.read_bytes()


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "keras_hub", None)
    with pytest.raises(ToorError, match=r"pip install .*\[hub\]"):
        build_encoder(spec_of("dinov2_small"))


class TestPresets:
    SCALE, OFFSET = np.float32([0.01, 0.02, 0.03]), np.float32([-1, -2, -3])

    @pytest.fixture
    def keras_hub(self):
        return pytest.importorskip("keras_hub")

    def save(self, folder, network, converter):
        network.save_to_preset(folder)
        converter(scale=self.SCALE.tolist(), offset=self.OFFSET.tolist()).save_to_preset(folder)

    def test_dinov2_gives_its_class_token_and_mean_patch(self, keras_hub, tmp_path):
        shapes = {"image_shape": (16, 16, 3), "position_embedding_shape": (16, 16)}
        network = keras_hub.models.DINOV2Backbone(4, 2, 8, 2, 16, num_register_tokens=2, **shapes)
        self.save(tmp_path / "dino", network, keras_hub.layers.DINOV2ImageConverter)
        encoder = build_encoder(spec := spec_of(tmp_path / "dino"))
        tokens = network({"images": PIXELS * self.SCALE + self.OFFSET}).numpy()
        assert_allclose(encoder.model(IMAGES), np.hstack([tokens[:, 0], tokens[:, 3:].mean(1)]), atol=1e-4)

        keep_copy(spec, tmp_path / "kept")
        shutil.rmtree(tmp_path / "dino")
        larger = build_encoder(kept_spec(spec_of(tmp_path / "dino", 24, "mixed_bfloat16"), tmp_path / "kept"))
        larger.unfreeze_upper()
        with tf.GradientTape() as tape:
            loss = tf.reduce_sum(larger.model(IMAGES, training=True) ** 3)
        gradients = tape.gradient(loss, larger.model.trainable_weights)
        assert 0 < len(gradients) < len(larger.model.weights) / 2
        assert all(np.isfinite(gradient).all() for gradient in gradients)

    def test_a_vit_keeps_its_own_size(self, keras_hub, tmp_path):
        network = keras_hub.models.ViTBackbone((16, 16, 3), 4, 1, 2, 8, 16)
        self.save(tmp_path, network, keras_hub.layers.ViTImageConverter)
        tokens = network(PIXELS * self.SCALE + self.OFFSET).numpy()
        features = build_encoder(spec_of(f"hub:{tmp_path}", 24)).model(IMAGES)
        assert_allclose(features, np.hstack([tokens[:, 0], tokens[:, 1:].mean(1)]), atol=1e-4)

    def test_maps_are_averaged(self, keras_hub, tmp_path):
        network = keras_hub.models.VGGBackbone([1], [4], image_shape=(None, None, 3))
        self.save(tmp_path, network, keras_hub.layers.VGGImageConverter)
        expected = np.mean(network(PIXELS * self.SCALE + self.OFFSET), (1, 2))
        assert_allclose(build_encoder(spec_of(tmp_path)).model(IMAGES), expected, atol=1e-4)

    @pytest.mark.parametrize(
        ("name", "message"),
        [("dinov2_smal", "Did you mean dinov2_small"), ("no/folder", r"there is no no.folder.config\.json")],
    )
    def test_wrong_names(self, keras_hub, name, message):
        with pytest.raises(ToorError, match=message):
            build_encoder(spec_of(name))

import json
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from toor_tf.errors import ToorError
from toor_tf.networks.pretrained import hub, hub_files
from toor_tf.networks.pretrained.copies import keep_copy, kept_spec, resumed_spec
from toor_tf.networks.pretrained.encoder import build_encoder
from toor_tf.networks.pretrained.spec import EncoderSpec, encoder_key

keras_hub = pytest.importorskip("keras_hub")

PIXELS = np.random.default_rng(0).integers(0, 256, (3, 8, 8, 3)).astype("float32")
IMAGES = PIXELS / 127.5 - 1
STATISTICS = {"image_mean": [0.2, 0.5, 0.7], "image_std": [0.1, 0.3, 0.6]}
STANDARDIZED = (PIXELS / 255 - [0.2, 0.5, 0.7]) / [0.1, 0.3, 0.6]
HANDLE = "hf://owner/model"


def spec_of(backbone):
    return EncoderSpec(str(backbone), None, 8, 8, "float32")


def features_of(folder, inputs):
    tokens = keras_hub.models.Backbone.from_preset(str(folder))({"images": inputs}).numpy()
    return np.hstack([tokens[:, 0], tokens[:, 1:].mean(1)])


@pytest.mark.parametrize(
    ("preprocessor", "inputs"),
    [
        (STATISTICS, STANDARDIZED),
        ({"do_rescale": False, "image_mean": 100, "image_std": 50}, (PIXELS - 100) / 50),
        (STATISTICS | {"do_normalize": False, "rescale_factor": 0.01}, PIXELS / 100),
    ],
)
def test_the_preprocessor_gives_the_scaling(save_dinov2, tmp_path, preprocessor, inputs):
    folder = save_dinov2(tmp_path / "model", preprocessor)
    expected = features_of(folder, inputs)
    assert_allclose(build_encoder(spec_of(f"hub:{folder}")).model(IMAGES), expected, atol=1e-4)
    class_token = build_encoder(spec_of(folder)).model(IMAGES)[:, -8:]  # The part that both give.
    assert_allclose(class_token, expected[:, :8], atol=1e-4)


def test_a_handle_is_fetched_once_and_earlier_copies_keep_its_scaling(save_dinov2, mock_hub, tmp_path):
    folder = save_dinov2(mock_hub.folder, STATISTICS)
    features = build_encoder(spec := spec_of(HANDLE)).model(IMAGES)
    assert_allclose(features, features_of(folder, STANDARDIZED), atol=1e-4)
    key = encoder_key(spec)
    (folder / "preprocessor_config.json").write_text(json.dumps(STATISTICS | {"image_mean": 0.5}))
    assert encoder_key(spec_of(f"{HANDLE}@{'1' * 40}")) != key

    mock_hub.requests.clear()
    assert encoder_key(spec) == key
    keep_copy(spec, tmp_path / "kept")
    assert not list(tmp_path.glob("kept*"))
    # Earlier releases kept the downloaded files, and before that the preset as KerasHub saves it.
    shutil.copytree(hub_files.downloaded_folder(HANDLE), tmp_path / "kept/preset")
    for part in hub._load(HANDLE):
        part.save_to_preset(str(tmp_path / "saved/preset"))
    shutil.rmtree(mock_hub.cache)
    for copy in ("kept", "saved"):
        assert encoder_key(resumed_spec(spec, tmp_path / copy)) == key
    assert_array_equal(build_encoder(kept_spec(spec, tmp_path / "kept")).model(IMAGES), features)
    assert not mock_hub.requests


def test_offline_a_handle_is_tried_once(mock_hub):
    with pytest.raises(ToorError, match="Can't download owner/model from Hugging Face: No route"):
        build_encoder(spec_of(HANDLE))
    assert len(mock_hub.requests) == 1


def test_a_failed_read_is_not_taken_for_a_fixed_size(save_dinov2, tmp_path, monkeypatch):
    folder, load = save_dinov2(tmp_path / "model", STATISTICS), keras_hub.models.Backbone.from_preset

    def fail_once(*_, **options):
        monkeypatch.setattr(keras_hub.models.Backbone, "from_preset", load)
        raise OSError("Connection reset")

    monkeypatch.setattr(keras_hub.models.Backbone, "from_preset", fail_once)
    with pytest.raises(ToorError, match="Connection reset"):
        build_encoder(spec_of(f"hub:{folder}"))


def test_missing_statistics_are_not_guessed(save_dinov2, tmp_path):
    folder = save_dinov2(tmp_path / "model", {"image_std": 0.5})
    with pytest.raises(ToorError, match=r"preprocessor_config\.json gives no image_mean"):
        build_encoder(spec_of(folder))

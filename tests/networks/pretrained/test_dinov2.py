import hashlib
import shutil
import socket
import time
from types import SimpleNamespace

import huggingface_hub.constants
import numpy as np
import pytest
import safetensors.numpy
import tensorflow as tf
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import erf, softmax

import toor_tf
from toor_tf.config.backbones import DINOV2, LITE0, parse_backbone
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.frozen.embedding.graphs import on_one_core
from toor_tf.frozen.preparation import check_backbone_is_at_hand
from toor_tf.networks.pretrained import dinov2, dinov2_weights, hugging_face
from toor_tf.networks.pretrained.copies import keep_copy, kept_spec, resumed_spec
from toor_tf.networks.pretrained.encoder import build_encoder
from toor_tf.networks.pretrained.spec import (
    EncoderSpec,
    encoder_key,
    feature_parts,
)
from toor_tf.serving.file_export import FILE_FORMATS, export_file
from toor_tf.training import transfer_run

PIXELS = np.random.default_rng(0).integers(0, 256, (3, 12, 12, 3), np.uint8)
IMAGES = (PIXELS / 127.5 - 1).astype("float32")


def spec_of(backbone, size=12, precision="float32"):
    return EncoderSpec(str(backbone), None, 12, size, precision)


def bicubic(values, count):
    """Along the first axis, as PyTorch's `interpolate` does."""
    rows = []
    for place in range(count):
        centre = (place + 0.5) * len(values) / count - 0.5
        rows.append(0)
        for tap in range(int(np.floor(centre)) - 1, int(np.floor(centre)) + 3):
            gap = abs(centre - tap)
            weight = np.polyval([1.25, -2.25, 0, 1] if gap <= 1 else [-0.75, 3.75, -6, 3], gap)
            rows[-1] += weight * values[np.clip(tap, 0, len(values) - 1)]
    return np.array(rows)


def reference_features(folder, pixels):
    """One image of 3 x 3 patches through four blocks, with nothing folded."""
    tensors = safetensors.numpy.load_file(folder / "model.safetensors")

    def dense(name, rows):
        return rows @ tensors[f"{name}.weight"].reshape(-1, rows.shape[1]).T + tensors[f"{name}.bias"]

    def norm(rows, name=None):
        rows = (rows - rows.mean(1, keepdims=True)) / np.sqrt(rows.var(1, keepdims=True) + 1e-6)
        return rows * tensors[f"{name}.weight"] + tensors[f"{name}.bias"] if name else rows

    image = ((pixels / 255 - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]).transpose(2, 0, 1)
    patches = np.array([image[:, y : y + 4, x : x + 4].ravel() for y in (0, 4, 8) for x in (0, 4, 8)])
    positions = tensors["embeddings.position_embeddings"][0]
    grid = bicubic(bicubic(positions[1:].reshape(5, 5, 8), 3).swapaxes(0, 1), 3).swapaxes(0, 1)
    tokens = dense("embeddings.patch_embeddings.projection", patches) + grid.reshape(9, 8)
    tokens, layers = np.vstack([tensors["embeddings.cls_token"][0] + positions[0], tokens]), []
    for block in (f"encoder.layer.{number}" for number in range(4)):
        roles = [
            np.hsplit(dense(f"{block}.attention.attention.{role}", norm(tokens, f"{block}.norm1")), 2)
            for role in ("query", "key", "value")
        ]
        mixed = np.hstack([softmax(q @ k.T / 2, 1) @ v for q, k, v in zip(*roles, strict=True)])
        tokens += dense(f"{block}.attention.output.dense", mixed) * tensors[f"{block}.layer_scale1.lambda1"]
        hidden = dense(f"{block}.mlp.fc1", norm(tokens, f"{block}.norm2"))
        hidden *= (1 + erf(hidden / np.sqrt(2))) / 2
        tokens += dense(f"{block}.mlp.fc2", hidden) * tensors[f"{block}.layer_scale2.lambda1"]
        layers.append(norm(tokens)[1:])
    final = norm(tokens, "layernorm")
    # So small a grid has no outer quarter to leave out of the third part.
    return np.hstack([layers[0].mean(0), layers[1].std(0), layers[2].mean(0), final[1:].std(0), final[0]])


@pytest.fixture(scope="module")
def folder(save_dinov2, tmp_path_factory):
    return save_dinov2(tmp_path_factory.mktemp("dinov2") / "model", depth=4, grid=5)


@pytest.fixture
def published(mock_hub, save_dinov2, monkeypatch):
    """The mock hub, with a tiny model in place of the published one."""
    weights = save_dinov2(mock_hub.folder) / "model.safetensors"
    monkeypatch.setattr(dinov2_weights, "SHA256", hashlib.sha256(weights.read_bytes()).hexdigest())
    return mock_hub


def test_the_grammar(folder):
    names = (DINOV2, str(folder), f"hub:{folder}", f"hub:hf://{DINOV2}")
    assert [parse_backbone(name).kind for name in names] == ["dinov2", "dinov2", "hub", "hub"]


@pytest.mark.parametrize(("precision", "tolerance"), [("float32", 1e-4), ("mixed_bfloat16", 0.1)])
def test_variables_and_constants_give_the_reference_features(folder, precision, tolerance):
    expected = np.array([reference_features(folder, pixels) for pixels in PIXELS])
    spec = spec_of(folder, 13, precision)  # Which is rounded to three patches.
    encoder, function = build_encoder(spec), on_one_core(spec)
    assert encoder.parts == feature_parts(spec) and sum(encoder.parts) == function.width
    assert_allclose(encoder.model(IMAGES), expected, atol=tolerance)
    batch = np.resize(PIXELS, (function.batch_size, 12, 12, 3))
    assert_allclose(function.call(batch)[:3], expected, atol=tolerance)


@pytest.mark.parametrize(("grid", "first", "last"), [(1, 0, 0), (11, 2, 8), (16, 4, 11)])
def test_the_central_part_leaves_out_the_class_token_and_the_outer_quarters(grid, first, last):
    weights = dinov2._central_patch(tf.eye(1 + grid**2, batch_shape=[1])).numpy()[0]
    inside = np.isin(np.arange(grid), np.arange(first, last + 1))
    assert_allclose(weights, np.append(0, np.outer(inside, inside)) / inside.sum() ** 2, atol=1e-7)


def test_the_upper_blocks_can_be_tuned(folder):
    encoder = build_encoder(spec_of(folder))
    assert not encoder.model.trainable_weights
    encoder.unfreeze_upper()
    tuned = encoder.model.trainable_weights
    assert {weight.name.split("_")[1] for weight in tuned} == {"3", "4"}
    with tf.GradientTape() as tape:
        loss = tf.reduce_sum(encoder.model(IMAGES) ** 3)
    assert all(0 < np.abs(gradient).max() < np.inf for gradient in tape.gradient(loss, tuned))


def test_it_is_fetched_once_and_only_earlier_releases_kept_a_copy(published, tmp_path):
    assert not dinov2_weights.obstacle()
    key, features = encoder_key(spec := spec_of(DINOV2)), build_encoder(spec).model(IMAGES)
    assert dinov2_weights.folder_of(DINOV2).name == dinov2_weights.REVISION
    published.requests.clear()
    keep_copy(spec, tmp_path / "kept")
    assert not list(tmp_path.glob("kept*"))
    shutil.copytree(dinov2_weights.folder_of(DINOV2), tmp_path / "kept/dinov2")
    assert not dinov2_weights.obstacle()
    shutil.rmtree(published.cache)
    resumed = resumed_spec(spec, tmp_path / "kept")
    assert encoder_key(resumed) == key
    assert_array_equal(build_encoder(resumed).model(IMAGES), features)
    assert not published.requests


def test_a_download_with_another_digest_is_refused(mock_hub, save_dinov2):
    save_dinov2(mock_hub.folder)
    with pytest.raises(ToorError, match="not the file that was published"):
        encoder_key(spec_of(DINOV2))


def test_a_file_cut_short_is_named(save_dinov2, tmp_path):
    weights = save_dinov2(tmp_path / "model") / "model.safetensors"
    weights.write_bytes(weights.read_bytes()[:-100])
    with pytest.raises(ToorError, match="Can't read the DINOv2 model in"):
        build_encoder(spec_of(weights.parent))


def test_a_silent_server_is_given_up_on(tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as server:
        template = f"http://127.0.0.1:{server.getsockname()[1]}/{{repo_id}}/resolve/{{revision}}/{{filename}}"
        for name, value in {
            "HUGGINGFACE_CO_URL_TEMPLATE": template,
            "HF_HUB_CACHE": str(tmp_path),
            "HF_HUB_OFFLINE": False,
            "HF_HUB_ETAG_TIMEOUT": 10**9,
        }.items():
            monkeypatch.setattr(huggingface_hub.constants, name, value)
        monkeypatch.setenv("HF_HUB_ETAG_TIMEOUT", str(10**9))
        monkeypatch.setattr(hugging_face, "_MOST_PATIENCE", 0.2)
        start = time.monotonic()
        assert dinov2_weights.obstacle()
        with pytest.raises(ToorError, match=f"Can't download {DINOV2}"):
            build_encoder(spec_of(DINOV2))
        assert time.monotonic() - start < 4


def test_a_slow_hub_gets_the_time_that_the_user_allows(monkeypatch):
    def slow(url, timeout):
        time.sleep(0.3)
        return SimpleNamespace(location=url)

    monkeypatch.setattr(huggingface_hub, "get_hf_file_metadata", slow)
    monkeypatch.setattr(hugging_face, "_PATIENCE", 0.05)
    monkeypatch.delenv("HF_HUB_ETAG_TIMEOUT", raising=False)
    assert "HF_HUB_ETAG_TIMEOUT sets" in hugging_face.obstacle(DINOV2, None)
    monkeypatch.setenv("HF_HUB_ETAG_TIMEOUT", "30")
    assert hugging_face.obstacle(DINOV2, None) is None


def test_a_blocked_host_of_the_weights_stops_the_command(published, monkeypatch):
    def blocked(*_, **__):
        raise ConnectionError("Blocked by the firewall.")

    monkeypatch.setattr(huggingface_hub, "get_session", lambda: SimpleNamespace(head=blocked))
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", blocked)
    for published.location in ("https://weights.invalid/model", None):  # In the probe, and in the download.
        with pytest.raises(ToorError, match=f"(?s)Blocked by the firewall.*--backbone={LITE0}") as caught:
            check_backbone_is_at_hand(Settings(labeled="photos"))
        assert ("lie on weights.invalid" in str(caught.value)) == bool(published.location)


def test_a_run_that_read_a_folder_through_keras_hub_still_exports_and_resumes_with_it(folder, tmp_path):
    keep_copy(earlier := spec_of(f"hub:{folder}"), tmp_path / "kept")
    kept = kept_spec(spec_of(folder), tmp_path / "kept")
    assert (kept.kind, encoder_key(kept)) == ("hub", encoder_key(earlier))
    assert resumed_spec(spec_of(folder), tmp_path / "kept") == kept


def test_a_copy_serves_where_the_folders_bare_name_means_nothing(folder, tmp_path):
    keep_copy(spec_of(folder), tmp_path / "kept")
    assert encoder_key(kept_spec(spec_of("dinov2-small"), tmp_path / "kept")) == encoder_key(spec_of(folder))


def test_a_run_resumes_and_exports_without_the_hub(published, digit_images, tmp_path, monkeypatch):
    images, digits = (column[digit_images[1] < 2][:60] for column in digit_images)
    options = {"input_size": 8, "steps": 50, "precision": "float32", "threads": 1}
    options |= {"run_dir": tmp_path / "run", "export_dir": tmp_path / "export"}

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(transfer_run, "embed_task", interrupt)
        toor_tf.train_classifier((images[:20], digits[:20]), images[20:], **options)
    published.requests.clear()
    toor_tf.train_classifier((images[:20], digits[:20]), images[20:], **options)
    for file_format in FILE_FORMATS:  # Each is compared with the SavedModel before it is written.
        export_file(tmp_path / "run", file_format, tmp_path / f"model.{file_format}")
    assert not published.requests
    assert not list((tmp_path / "run").glob("backbone*")) and not (tmp_path / "run/checkpoints").exists()
    assert f"--backbone={DINOV2}" in (tmp_path / "run/flags.cfg").read_text()


def test_the_published_model_gives_what_transformers_gives(real_hub):
    if dinov2_weights.obstacle():
        pytest.skip("It needs the network, or a cached copy.")
    image = np.sin(np.arange(42 * 42 * 3, dtype="float32") / 50).reshape(1, 42, 42, 3)
    features = build_encoder(EncoderSpec(DINOV2, None, 42, 42, "float32")).model(image).numpy()
    assert_allclose(features[0, -384:][:4], [0.5228, 2.0498, -0.0512, -0.1167], atol=1e-3)  # The class token.

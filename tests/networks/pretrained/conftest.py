import json
import shutil
from types import SimpleNamespace

import huggingface_hub
import numpy as np
import pytest
import safetensors.numpy


@pytest.fixture(scope="session")
def save_dinov2():
    """Writes random weights, 8 wide, with patches of 4 pixels, in the files that Transformers writes."""

    def save(folder, preprocessor=None, depth=1, grid=2):
        shapes = {
            "embeddings.cls_token": (1, 1, 8),
            "embeddings.mask_token": (1, 8),
            "embeddings.position_embeddings": (1, 1 + grid**2, 8),
        }
        attention = ("attention.query", "attention.key", "attention.value", "output.dense")
        layer = {f"attention.{name}": (8, 8) for name in attention}
        layer |= {"mlp.fc1": (16, 8), "mlp.fc2": (8, 16), "norm1": (8,), "norm2": (8,)}
        modules = {"embeddings.patch_embeddings.projection": (8, 3, 4, 4), "layernorm": (8,)}
        for block in range(depth):
            modules |= {f"encoder.layer.{block}.{name}": shape for name, shape in layer.items()}
            shapes |= {f"encoder.layer.{block}.layer_scale{half}.lambda1": (8,) for half in (1, 2)}
        for name, shape in modules.items():
            shapes |= {f"{name}.weight": shape, f"{name}.bias": shape[:1]}
        config = {"model_type": "dinov2", "image_size": 4 * grid, "patch_size": 4, "hidden_size": 8}
        config |= {"num_hidden_layers": depth, "num_attention_heads": 2, "layerscale_value": 1.0}
        config |= {"mlp_ratio": 2, "use_swiglu_ffn": False, "hidden_dropout_prob": 0.0, "drop_path_rate": 0.0}

        folder.mkdir(parents=True)
        rng = np.random.default_rng(0)
        weights = {name: rng.normal(0, 0.5, shape).astype("float32") for name, shape in shapes.items()}
        safetensors.numpy.save_file(weights, folder / "model.safetensors")
        (folder / "config.json").write_text(json.dumps(config))
        if preprocessor:
            (folder / "preprocessor_config.json").write_text(json.dumps(preprocessor))
        return folder

    return save


@pytest.fixture
def mock_hub(tmp_path, monkeypatch):
    """An empty cache, and a client that serves `mock_hub.folder` as any model. Without it, it is offline."""
    hub = SimpleNamespace(
        folder=tmp_path / "served", cache=tmp_path / "hub_cache", requests=[], location=None
    )

    def metadata(url, **_):
        hub.requests.append(url)
        if not hub.folder.exists():
            raise ConnectionError("No route.")
        return SimpleNamespace(location=hub.location or url)

    def snapshot(repository, revision, **_):
        metadata(repository)
        model, commit = hub.cache / f"models--{repository.replace('/', '--')}", revision or "0" * 40
        shutil.copytree(hub.folder, model / "snapshots" / commit, dirs_exist_ok=True)
        if not revision:
            (model / "refs").mkdir(exist_ok=True)
            (model / "refs" / "main").write_text(commit)
        return model / "snapshots" / commit

    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_CACHE", str(hub.cache))
    monkeypatch.setattr(huggingface_hub, "get_hf_file_metadata", metadata)
    monkeypatch.setattr(huggingface_hub, "snapshot_download", snapshot)
    monkeypatch.setattr(
        huggingface_hub, "hf_hub_download", lambda name, file, revision: snapshot(name, revision) / file
    )
    return hub

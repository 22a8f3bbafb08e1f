import shutil
from types import SimpleNamespace

import huggingface_hub
import pytest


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

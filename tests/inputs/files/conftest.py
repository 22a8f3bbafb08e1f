from pathlib import Path

import pytest
from PIL import Image

from toor_tf.inputs.files import streaming


@pytest.fixture
def put(tmp_path):
    """Writes a PNG of one shade, under any name."""

    def write(name, shade=0, size=(4, 4)):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.new("RGB", size, (shade,) * 3).save(path, "PNG")
        return path

    return write


@pytest.fixture
def decoded(monkeypatch):
    """The names of the files that get opened for decoding."""
    names, opener = [], streaming.open_picture
    monkeypatch.setattr(
        streaming, "open_picture", lambda path, *rest: names.append(Path(path).name) or opener(path, *rest)
    )
    return names

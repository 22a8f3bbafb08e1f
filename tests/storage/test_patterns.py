"""What is done for Windows, with the switch for it thrown on any system."""

import tempfile

import pytest

from toor_tf.errors import ToorError
from toor_tf.storage import patterns


@pytest.fixture(autouse=True)
def windows(monkeypatch, tmp_path):
    for name in ("Zoë", "Public"):
        (tmp_path / name).mkdir()
    monkeypatch.setattr(patterns, "_IS_WINDOWS", True)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "Zoë"))
    monkeypatch.setenv("PUBLIC", str(tmp_path / "Public"))
    monkeypatch.delenv("PROGRAMDATA", raising=False)


@pytest.mark.parametrize("name", ["Zoë/run", "x" * 170])
def test_tensorflow_is_given_a_short_ascii_path(tmp_path, name):
    with patterns.plain_target(tmp_path / name) as target:
        assert target.is_relative_to(tmp_path / "Public")
        (target / "variables").write_text("1")
    assert (tmp_path / name / "variables").read_text() == "1"
    with patterns.plain_name(tmp_path / name) as source:
        assert source.is_relative_to(tmp_path / "Public") and (source / "variables").read_text() == "1"
    assert not list((tmp_path / "Public").iterdir())


def test_a_plain_path_is_used_as_it_is(tmp_path):
    with patterns.plain_target(tmp_path) as target, patterns.plain_name(tmp_path) as source:
        assert target == source == tmp_path


def test_without_any_plain_folder_the_cure_is_named(tmp_path, monkeypatch):
    monkeypatch.delenv("PUBLIC")
    with pytest.raises(ToorError, match="TMPDIR"), patterns.plain_target(tmp_path / "Zoë"):
        pass

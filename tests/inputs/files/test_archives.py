import io
import shutil
import tarfile
import zipfile
from pathlib import Path

import pytest

from toor_tf.errors import ToorError
from toor_tf.inputs.files.archives import limits
from toor_tf.inputs.files.listing import list_images


@pytest.fixture
def listed(tmp_path):
    return lambda path: list_images(path, labels="required", cache_dir=str(tmp_path / "cache"))


@pytest.fixture
def pack(put, tmp_path):
    put("photos/cat/1.png"), put("photos/dog/deep/2.png"), put("photos/__MACOSX/cat/._1.png")
    (tmp_path / "photos/labels.csv").write_text("path,label\ncat/1.png,tabby\n")
    return lambda form: Path(shutil.make_archive(str(tmp_path / "packed"), form, tmp_path / "photos"))


@pytest.mark.parametrize("form", ["zip", "tar", "gztar", "bztar", "xztar"])
def test_an_archive_is_a_folder(pack, listed, tmp_path, form):
    archive = pack(form)
    listing = listed(archive)
    assert (listing.names, listing.labels) == (["cat/1.png", "dog/deep/2.png"], ["cat", "dog"])
    assert Path(listing.paths[0]).is_relative_to(tmp_path / "cache")
    assert listed(archive / "labels.csv").labels == ["tabby"]


def test_an_archive_is_unpacked_again_only_once_it_changes(pack, put, listed):
    archive = pack("zip")
    changed = Path(listed(archive).paths[0]).stat().st_ctime_ns
    assert Path(listed(archive).paths[0]).stat().st_ctime_ns == changed
    put("photos/cat/3.png")
    assert len(listed(pack("zip"))) == 3


@pytest.mark.parametrize(("form", "kept"), [("zip", 200), ("gztar", 200), ("tar", 1536)])
def test_a_truncated_archive_is_refused(pack, listed, form, kept):
    archive = pack(form)
    archive.write_bytes(archive.read_bytes()[:kept])
    with pytest.raises(ToorError, match="Cannot unpack"):
        listed(archive)


@pytest.mark.parametrize("form", ["zip", "gztar"])
@pytest.mark.parametrize(("limit", "unit"), [("MOST_ENTRIES", "entries"), ("MOST_BYTES", "bytes")])
def test_limits(pack, listed, tmp_path, monkeypatch, form, limit, unit):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(ToorError, match=f"limit of 3 {unit}"):
        listed(pack(form))
    assert not list((tmp_path / "cache").rglob("*.png"))


def test_nothing_is_written_outside_the_cache(put, listed, tmp_path, caplog):
    with zipfile.ZipFile(tmp_path / "up.zip", "w") as archive:
        archive.writestr("../../../../out.png", b"x")
    with pytest.raises(ToorError, match="lies outside"):
        listed(tmp_path / "up.zip")

    content = put("image.png").read_bytes()
    with tarfile.open(tmp_path / "link.tar", "w") as archive:
        link, file = tarfile.TarInfo("cat"), tarfile.TarInfo("/cat/out.png")
        link.type, link.linkname, file.size = tarfile.SYMTYPE, str(tmp_path), len(content)
        archive.addfile(link)
        archive.addfile(file, io.BytesIO(content))
    assert listed(tmp_path / "link.tar").names == ["cat/out.png"]
    assert "left out 1 link" in caplog.text
    assert not (tmp_path / "out.png").exists()

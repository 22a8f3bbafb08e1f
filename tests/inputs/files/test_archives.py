import io
import os
import shutil
import struct
import tarfile
import zipfile
import zlib
from pathlib import Path

import pytest

from toor_tf.errors import ToorError
from toor_tf.inputs.files import archives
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
@pytest.mark.parametrize("unit", ["entries", "bytes"])
def test_limits(pack, listed, tmp_path, monkeypatch, form, unit):
    monkeypatch.setattr(archives, "_MOST_GROWTH", 0)
    monkeypatch.setattr(archives, "_LEAST_BYTES_PER_ENTRY", 10**9)
    monkeypatch.setattr(archives, f"_{unit.upper()}_FOR_ANY_ARCHIVE", 3)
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


def test_a_wrong_checksum_is_refused_and_leaves_nothing(pack, listed, tmp_path):
    archive = pack("gztar")
    data = bytearray(archive.read_bytes())
    data[-8] ^= 1
    archive.write_bytes(data)
    with pytest.raises(ToorError, match=r"it is damaged.*CRC"):
        listed(archive)
    assert not [path for path in (tmp_path / "cache/archives").iterdir() if path.suffix != ".lock"]


@pytest.fixture
def zipped(put, tmp_path):
    def write(*entries):
        with zipfile.ZipFile(tmp_path / "x.zip", "w") as archive:
            for shade, entry in enumerate(entries):
                archive.writestr(entry, put("image.png", shade).read_bytes())
        return tmp_path / "x.zip"

    return write


@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_entries_of_one_name_are_all_kept(zipped, listed, tmp_path, caplog):
    archive = zipped("cat/a.png", "cat/a.png", "cat/a.png", "cat/A.png")
    for _ in range(2):  # The second time, from the cache.
        caplog.clear()
        assert len({Path(path).read_bytes() for path in listed(archive).paths}) == 4
        assert "have the name of an earlier one, such as cat/a.png" in caplog.text


def test_on_a_disk_that_ignores_case(zipped, listed, monkeypatch):
    def exists(path, **_):
        return os.path.isdir(path.parent) and path.name.lower() in map(str.lower, os.listdir(path.parent))  # noqa: PTH112, PTH208

    monkeypatch.setattr(Path, "exists", exists)
    assert listed(zipped("cat/a.png", "cat/A.png")).names == ["cat/A (2).png", "cat/a.png"]
    with pytest.raises(ToorError, match="holds the folder Cat, and another"):
        listed(zipped("cat/a.png", "Cat/b.png"))


def test_names_are_made_safe_for_windows(zipped, listed, monkeypatch):
    monkeypatch.setattr(archives, "_IS_WINDOWS", True)
    names = listed(zipped("C:/a?.png", "aux/NUL.png", "cat./12:30.png", "connie/com10.png")).names
    assert names == ["C_/a_.png", "aux_/NUL_.png", "cat/12_30.png", "connie/com10.png"]


@pytest.mark.parametrize(("stored", "label"), [(b"___/a.png", "кот"), (b"an older name", "___")])
def test_a_zips_unicode_path_holds_if_it_belongs_to_the_name(zipped, listed, stored, label):
    entry, name = zipfile.ZipInfo("___/a.png"), "кот/a.png".encode()
    entry.extra = struct.pack("<HHBI", 0x7075, 5 + len(name), 1, zlib.crc32(stored)) + name
    assert listed(zipped(entry)).labels == [label]


def test_a_hard_link_is_a_second_file(put, listed, tmp_path):
    (tmp_path / "photos/dog").mkdir(parents=True)
    (tmp_path / "photos/dog/1.png").hardlink_to(original := put("photos/cat/1.png"))
    listing = listed(shutil.make_archive(str(tmp_path / "packed"), "tar", tmp_path / "photos"))
    assert [Path(path).read_bytes() for path in listing.paths] == [original.read_bytes()] * 2

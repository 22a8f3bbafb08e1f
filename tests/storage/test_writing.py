import errno
import os
import stat
import threading

import pytest

from toor_tf.storage import atomic
from toor_tf.storage.spreadsheet import guarded, unguarded, write_csv


@pytest.mark.parametrize("text", ["=1+1", "+x", "-x", "@x", " =x", "\tx", "'=x"])
def test_formulas_are_guarded_reversibly(text):
    assert guarded(text) == f"'{text}"
    assert unguarded(guarded(text)) == text


def test_cells_and_a_failed_write(tmp_path):
    write_csv(tmp_path / "a.csv", ["x", "y"], [("007", 1 / 3), (None, float("nan"))])
    with pytest.raises(ZeroDivisionError):
        write_csv(tmp_path / "a.csv", ["x"], ([1 / count] for count in (1, 0)))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["x,y\n007,0.333333\n,\n"]


def test_a_pipe_and_a_link_are_written_through(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=write_csv, args=(pipe, ["x"], []), daemon=True).start()
    assert pipe.read_text() == "x\n"
    assert stat.S_ISFIFO(pipe.stat().st_mode)
    (tmp_path / "link").symlink_to("real")
    write_csv(tmp_path / "link", ["x"], [])
    assert (tmp_path / "real").read_text() == "x\n"


def test_only_a_file_with_accents_is_marked_for_excel(tmp_path, monkeypatch):
    monkeypatch.setattr("toor_tf.storage.spreadsheet._BLOCK", 5)
    write_csv(tmp_path / "a.csv", ["image"], [[os.fsdecode(b"caf\xe9")]])
    assert (tmp_path / "a.csv").read_bytes() == b"image\r\ncaf\\udce9\r\n"
    write_csv(tmp_path / "a.csv", ["image"], [["plain"], ["Bär"]])
    assert (tmp_path / "a.csv").read_bytes() == "image\r\nplain\r\nBär\r\n".encode("utf-8-sig")


def fail_syncs(monkeypatch, is_kind, code):
    def fsync(descriptor):
        if is_kind(os.fstat(descriptor).st_mode):
            raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", fsync)


@pytest.mark.parametrize(
    ("is_kind", "code"),
    [(stat.S_ISDIR, errno.EINVAL), (stat.S_ISDIR, errno.EIO), (stat.S_ISREG, errno.EINVAL)],
)
def test_a_share_that_cannot_sync_still_saves(tmp_path, monkeypatch, is_kind, code):
    fail_syncs(monkeypatch, is_kind, code)
    atomic.write_text(tmp_path / "a.txt", "new")
    with atomic.replacing(tmp_path / "folder") as partial:
        (partial / "inner").mkdir(parents=True)
    assert (tmp_path / "a.txt").read_text() == "new" and (tmp_path / "folder/inner").is_dir()


def test_a_file_whose_data_did_not_reach_the_disk_replaces_nothing(tmp_path, monkeypatch):
    atomic.write_text(tmp_path / "a.txt", "old")
    fail_syncs(monkeypatch, stat.S_ISREG, errno.EIO)
    with pytest.raises(OSError, match="Input/output"):
        atomic.write_text(tmp_path / "a.txt", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]

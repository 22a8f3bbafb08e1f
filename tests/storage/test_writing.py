import os
import stat
import threading

import pytest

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

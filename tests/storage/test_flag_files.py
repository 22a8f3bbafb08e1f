import subprocess
import sys
from pathlib import Path

import pytest

from toor_tf.errors import ToorError
from toor_tf.storage.flag_files import flag_line, split_arguments


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def expand(text, encoding="utf-8"):
    Path("my.cfg").write_bytes(text.encode(encoding))
    return split_arguments(["--flagfile=my.cfg"]).from_files


@pytest.mark.parametrize("flag", ["--flagfile=a", "-flagfile=a", "--flagfile a", "-flagfile a"])
def test_files_expand_in_place_and_recursively(flag):
    Path("more").mkdir()
    Path("more/b").write_text("--y=2\n")
    Path("a").write_text("# note\n--x=1\n\n  // note\n--flagfile=more\\b\n--flagfile more/b\n--z\n")
    from_files, typed = split_arguments(["--first", *flag.split(), "--last= 1 ", "--", "--flagfile=a"])
    assert from_files == ["--x=1", "--y=2", "--y=2", "--z"]
    assert typed == ["--first", "--last= 1 ", "--", "--flagfile=a"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_windows_encodings(encoding):
    assert expand("--classes=Bär \r\n--steps=5\r\n", encoding) == ["--classes=Bär", "--steps=5"]


def test_a_code_page_is_refused_with_its_line():
    with pytest.raises(ToorError, match=r"line 2.*UTF-8"):
        expand("--steps=5\n--labeled=кошки", "cp1251")


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ('--a="my photos"', "--a=my photos"),
        ("--a = 'my photos'\t", "--a=my photos"),
        ("--a “my photos”", "--a=my photos"),
        ('"--a=my photos"', "--a=my photos"),
        ("--a C:\\new\\x=1", "--a=C:\\new\\x=1"),
        ("--a -5", "--a=-5"),
        ("--a=", "--a="),
        ("--a=1  # note", "--a=1"),
        ("--a # note", "--a"),
        ("--a=batch #2", "--a=batch #2"),
        ('--a="x # y" # note', "--a=x # y"),
    ],
)
def test_spellings(line, expected):
    assert expand(line) == [expected]


@pytest.mark.parametrize("value", ["", "plain", " padded ", "a # b", "a --b", "'quoted'", '"', "C:\\x"])
def test_a_written_line_reads_back(value):
    assert expand(flag_line("a", value)) == [f"--a={value}"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("--flagfile=./my.cfg", "include each other"),
        ("--flagfile=gone.cfg", r"gone.cfg \(in my.cfg\) does not exist"),
        ("--flagfile", "needs a file"),
        ("--flagfile=.", "Cannot read"),
        ("--a=1 --b=2", "line 1.*several flags"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(ToorError, match=message):
        expand(text)


def test_reading_flags_and_listing_need_neither_tensorflow_nor_absl():
    code = (
        "import sys, toor_tf.storage.flag_files, toor_tf.inputs.files.listing;"
        "assert not {'tensorflow', 'absl'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[2])

"""Small files that stand for huge ones. One process lists them all, under a cap on its memory and time."""

import gzip
import json
import struct
import subprocess
import sys
import tarfile
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's"),
    pytest.mark.xdist_group("limits"),
]
MOST_CPU_SECONDS, MOST_MEGABYTES = 10, 500  # For one file. Without the limits, each takes far more.
LISTER = f"""
import json, resource, sys, time
resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, ({4 * MOST_CPU_SECONDS},) * 2)
from toor_tf.errors import ToorError
from toor_tf.inputs.files.listing import list_images
for path in sys.argv[2:]:
    start, message = time.process_time(), "listed"
    try:
        list_images(path, labels="partial", cache_dir=sys.argv[1])
    except ToorError as error:
        message = str(error)
    # Unlike getrusage's, this peak does not start from that of the parent.
    peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024
    print(json.dumps([message, time.process_time() - start, peak]), flush=True)
"""


def header(name, kind=tarfile.REGTYPE, size=0, link=""):
    entry = tarfile.TarInfo(name)
    entry.type, entry.size, entry.linkname = kind, size, link
    return entry.tobuf(tarfile.GNU_FORMAT)


def repeated(path, first, block, count):
    """A gzip file may be a row of streams, so a huge one is quick to make."""
    path.write_bytes(gzip.compress(first) + gzip.compress(block) * count + gzip.compress(bytes(1024)))


def deep_tar(path):
    path.write_bytes(header("d/" * 1200 + "a.png") + bytes(1024))


def long_name(path):
    repeated(path, header("name", tarfile.GNUTYPE_LONGNAME, 2**32), b"a" * 2**22, 1024)


def hard_links(path):
    repeated(path, header("a.png"), header("b.png", tarfile.LNKTYPE, link="a.png") * 1000, 200)


def million_entries(path):
    """Its end record states the count as the format lets it wrap."""
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a", b"")
    data = path.read_bytes()
    start, end = data.index(b"PK\x01\x02"), data.index(b"PK\x05\x06")
    directory = data[start:end] * 1_000_001
    ending = struct.pack("<4s4H2LH", b"PK\x05\x06", 0, 0, *[1_000_001 % 2**16] * 2, len(directory), start, 0)
    path.write_bytes(data[:start] + directory + ending)


def parquet(path, count, text):
    column = pa.DictionaryArray.from_arrays(np.zeros(count, np.int8), [text])
    pq.write_table(pa.table({"path": column}), path, compression="zstd", store_schema=False)


def workbook(path, cells):
    book = openpyxl.Workbook()
    book.active.append(["path", "label"])
    for cell in cells:
        book.active[cell].number_format = "0"
    book.active[cells[-1]] = "x"
    book.save(path)


def workbook_of_one_string(path):
    book = openpyxl.Workbook()
    for _ in range(200):
        book.active.append(["x"] * 50)
    book.save(small := path.with_name("small.xlsx"))
    with zipfile.ZipFile(small) as source, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            content = source.read(name).replace(b'"inlineStr"><is><t>x</t></is>', b'"s"><v>0</v>')
            if name != "xl/sharedStrings.xml":
                target.writestr(name, content)
        target.writestr("xl/sharedStrings.xml", f"<sst><si><t>{'x' * 10**6}</t></si></sst>")


def keys(path, count, rows):
    path.write_text("\n".join(json.dumps({"path": "a.png", f"key{n % count}": 1}) for n in range(rows)))


FILES = {
    "deep.tar": (deep_tar, "limit of 100 folders"),
    "long_name.tar.gz": (long_name, "limit of 262,144 bytes in the header"),
    "hard_links.tar.gz": (hard_links, "limit of 20,000 entries"),
    "million.zip": (million_entries, "entries. Unpack it yourself"),
    "rows.parquet": (lambda path: parquet(path, 20_000_000, "a.png"), "over 5,000,000 rows"),
    "fewer_rows.parquet": (lambda path: parquet(path, 4_000_000, "a.png"), "over 1,000,000 cells"),
    "one_string.parquet": (lambda path: parquet(path, 1, "a" * 50_000_000), "131,072 bytes in a cell"),
    "shared_string.parquet": (lambda path: parquet(path, 5000, "a" * 10_000_000), "131,072 bytes in a cell"),
    "long_strings.parquet": (lambda path: parquet(path, 500_000, "a" * 100_000), "over 268,435,456 bytes"),
    "one_far_cell.xlsx": (lambda path: workbook(path, ["XFD2"]), "past the limit of 5,000 columns"),
    "far_corner.xlsx": (lambda path: workbook(path, ["CCC40000"]), "1,000,000 cells"),
    "one_string.xlsx": (workbook_of_one_string, "over 268,435,456 bytes"),
    "rows.csv.gz": (lambda path: repeated(path, b"", b"a.png\n" * 2**20, 1024), "over 268,435,456 bytes"),
    "wide.csv": (lambda path: path.write_text("path," + "x," * 2_000_000 + "\na.png"), "over 5,000 columns"),
    "zeros.json": (
        lambda path: path.write_text('[{"a": [' + "0," * 2_000_000 + "0]}, 0]"),
        "in a form that is read",
    ),
    "keys.jsonl": (lambda path: keys(path, 7000, 7000), "over 5,000 columns"),
    "sparse.jsonl": (lambda path: keys(path, 4000, 12_000), "cells, which is the limit"),
    "empty_objects.json": (
        lambda path: path.write_text("[" + "{}," * 5_000_000 + "{}]"),
        "lists and objects",
    ),
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory, request):
    folder = tmp_path_factory.mktemp("limits")
    for name, (write, _) in FILES.items():
        write(folder / name)
    command = [sys.executable, "-c", LISTER, folder / "cache", *(folder / name for name in FILES)]
    lister = subprocess.run(command, capture_output=True, text=True, cwd=request.config.rootpath)
    assert lister.returncode == 0, lister.stdout + lister.stderr
    assert not [path for path in (folder / "cache/archives").iterdir() if path.suffix != ".lock"]
    return dict(zip(FILES, map(json.loads, lister.stdout.splitlines()), strict=True))


@pytest.mark.parametrize("name", FILES)
def test_a_limit_is_stated_quickly(outcomes, name):
    message, seconds, megabytes = outcomes[name]
    assert FILES[name][1] in message
    assert seconds < MOST_CPU_SECONDS and megabytes < MOST_MEGABYTES

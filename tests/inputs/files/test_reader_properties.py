"""Whatever is written is read back, and whatever is damaged is read or refused in words. All are seeded."""

import csv
import io
import json
import tarfile
import warnings
import zipfile
from random import Random

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from toor_tf.errors import ToorError
from toor_tf.inputs.files.archives import unpacked
from toor_tf.inputs.files.listing import list_images

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=30, suppress_health_check=list(HealthCheck)
)
NAMES = ["a.png", "b c.png", "sub/d,e.png", "sub/é;f.png"]
TEXT = st.text("abXY019éß猫 ,;|\"'#.-", min_size=1, max_size=8).map(lambda text: " ".join(f"k{text}".split()))
ROWS = st.lists(st.tuples(st.sampled_from(NAMES), TEXT, TEXT), min_size=1, unique_by=lambda row: row[0])
HEADER = ("path", "label", "note")


def delimited(delimiter, encoding):
    def write(path, rows):
        with path.open("w", encoding=encoding, newline="") as file:
            csv.writer(file, delimiter=delimiter).writerows(rows)

    return write


def json_lines(path, rows):
    path.write_text("\n".join(json.dumps(dict(zip(rows[0], row, strict=True))) for row in rows[1:]))


def parquet(path, rows):
    pq.write_table(pa.table({name: cells for name, *cells in zip(*rows, strict=True)}), path)


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)


WRITERS = {
    "commas.csv": delimited(",", "utf-8"),
    "semicolons.csv": delimited(";", "utf-8-sig"),
    "tabs.txt": delimited("\t", "utf-16"),
    "rows.jsonl": json_lines,
    "rows.parquet": parquet,
    "rows.xlsx": workbook,
}


@pytest.fixture
def root(tmp_path, put):
    for name in NAMES:
        put(name)
    return tmp_path


@pytest.mark.parametrize("name", WRITERS)
@seeded
@given(rows=ROWS, order=st.permutations(range(3)))
def test_a_table_gives_back_its_rows(root, name, rows, order):
    WRITERS[name](root / name, [[row[column] for column in order] for row in (HEADER, *rows)])
    listing = list_images(root / name, labels="required", class_labels=["*"])
    assert list(zip(listing.names, listing.labels, strict=True)) == [row[:2] for row in rows]


def damaged(data, random):
    """With a few bytes changed, and perhaps cut short."""
    data = bytearray(data)
    for _ in range(random.randint(1, 3)):
        data[random.randrange(len(data))] = random.randrange(256)
    return data[: random.choice([len(data), len(data), random.randint(1, len(data))])]


def read_or_refused(path, labels):
    """The names and labels, or None after a refusal, which must name the file."""
    try:
        listing = list_images(path, labels=labels)
    except ToorError as error:
        assert path.name in str(error)
        return None
    return list(zip(listing.names, listing.labels or [""] * len(listing), strict=True))


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_table_keeps_its_other_rows_or_is_refused(root, name):
    rows = [(image, f"class {number}") for number, image in enumerate(NAMES)]
    WRITERS[name](root / name, [HEADER, *((*row, "x") for row in rows)])
    sound, random, outcomes = (root / name).read_bytes(), Random(0), []
    for _ in range(60):
        data = bytearray(sound)
        data[random.randrange(len(data))] = random.randrange(256)
        (root / name).write_bytes(data)
        outcomes.append(read_or_refused(root / name, "partial"))
    read = [found for found in outcomes if found is not None]
    assert 0 < len(read) < len(outcomes)
    # One byte spoils its own row, and the next if it was the line's end. A workbook has checksums.
    spoiled = 0 if name.endswith(".xlsx") else 2
    assert all(len(set(rows) - set(found)) <= spoiled for found in read)


PARTS = [None, True, 0, -1.5, 1e308, "", "a.png", "cat", [], {}, [1, 1, 2, 2], [[]], [{}], {"label": [None]}]
EXPORTS = [
    [{"path": "a.png", "objects": {"bbox": [[1, 1, 2, 2]], "label": ["cat"]}}],
    [{"data": {"image": "a.png"}, "annotations": [{"result": [{"value": {"choices": ["cat"]}}]}]}],
    {"images": [{"file": "a.png", "detections": [{"conf": 1, "bbox": [0, 0, 1, 1]}]}], "info": {}},
    {
        "images": [{"id": 1, "file_name": "a.png", "width": 8, "height": 8}],
        "categories": [{"id": 1, "name": "cat"}],
        "annotations": [{"image_id": 1, "category_id": 1, "bbox": [1, 1, 2, 2]}],
    },
]


def with_one_part_replaced(value, other, random):
    if not (value and isinstance(value, list | dict)) or random.random() < 0.15:
        return other
    key, value = random.choice(range(len(value)) if isinstance(value, list) else list(value)), value.copy()
    value[key] = with_one_part_replaced(value[key], other, random)
    return value


@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_of_any_shape_is_read_or_refused(root, export):
    def outcome(content):
        (root / "x.json").write_text(json.dumps(content))
        return read_or_refused(root / "x.json", "optional")

    random = Random(0)
    outcomes = [outcome(with_one_part_replaced(export, other, random)) for other in PARTS for _ in range(8)]
    assert outcome(export) in outcomes and None in outcomes
    assert {name.partition("#")[0] for found in outcomes for name, _ in found or ()} == {"a.png"}


def packed(form, entries):
    buffer = io.BytesIO()
    if form == "zip":
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of names that come twice.
            for name, content in entries:
                archive.writestr(zipfile.ZipInfo(name), content)
    else:
        with tarfile.open(fileobj=buffer, mode=f"w:{form}") as archive:
            for name, content in entries:
                entry = tarfile.TarInfo(name)
                entry.size = len(content)
                archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


def contents(factory, data):
    """What an archive unpacks to, once it is sure that nothing was written anywhere else."""
    root = factory.mktemp("archive")
    (root / "x.zip").write_bytes(data)
    folder = None
    try:
        folder = unpacked(root / "x.zip", str(root / "cache"))
    finally:
        files = [path for path in root.rglob("*.png") if path.is_file()]
        assert all(folder and path.is_relative_to(folder) for path in files)
    return (
        sorted(path.read_bytes() for path in folder.rglob("*") if path.is_file()) if folder.is_dir() else None
    )


FOLDERS = st.lists(st.sampled_from(["cat", "é", "", ".", "C:", "d" * 120]), max_size=3)
FILE_NAMES = st.builds(
    lambda folders, slash, name: slash.join([*folders, name]),
    FOLDERS,
    st.sampled_from("/\\"),
    st.sampled_from(["a.png", "A.png", "a (2).png", "猫.png"]),
)
FORMS = ["zip", "gz", "bz2", "xz"]


@seeded
@given(
    form=st.sampled_from([*FORMS, ""]),
    entries=st.lists(st.tuples(FILE_NAMES, st.binary(max_size=9)), min_size=1),
)
def test_an_archive_gives_back_every_entry(tmp_path_factory, form, entries):
    assert contents(tmp_path_factory, packed(form, entries)) == sorted(content for _, content in entries)


@pytest.mark.parametrize("form", FORMS)
def test_a_damaged_archive_gives_no_changed_file(tmp_path_factory, form):
    random, refusals = Random(0), 0
    entries = [(f"cat/{n}.png", random.randbytes(200)) for n in range(3)]
    for _ in range(30):
        try:
            found = contents(tmp_path_factory, damaged(packed(form, entries), random))
        except ToorError:
            refusals += 1
        else:  # None if it no longer looks like an archive.
            assert found in (None, sorted(content for _, content in entries))
    assert refusals > 20

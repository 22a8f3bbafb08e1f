"""Manifests as competitions, labelling tools and spreadsheets write them."""

import openpyxl
import pytest

from toor_tf.errors import ToorError
from toor_tf.inputs.files.listing import list_images

NAMES = ["train/0.png", "train/1.png", "train/2 b.png"]
LABELS = ["big cat", "dog", "big cat"]


def rows(form, labels=LABELS):
    ids = [name[6:-4] for name in NAMES]
    return "".join(form.format(*row) + "\n" for row in zip(ids, labels, strict=True))


@pytest.fixture
def read(tmp_path, put, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in NAMES:
        put(name)

    def save_and_list(text, labels="required"):
        (tmp_path / "list.txt").write_text(text, encoding="utf-8")
        return list_images(tmp_path / "list.txt", labels=labels)

    return save_and_list


ONE_HOT = ["1, 0", "0, 1", "1.0E+00, "]
FORMS = {
    "ids": "id,label\n" + rows("{},{}"),
    "ids after a row number": ",image_id,label\n" + rows("0,{},{}"),
    "names": "image_id,label\n" + rows("{}.png,{}"),
    "paths without a suffix": rows("train/{};{}"),
    "label studio": "annotator,choice,id,image\n" + rows("1,{1},0,/data/upload/1/{0}.png"),
    "uploads": "choice,image\n" + rows("{1},/data/upload/3/0a1b2c3d-{0}.png"),
    "local files": "choice,image\n"
    + rows("{1},/data/local-files/?d=x/train/{0}.png").replace(" b.", "%20b."),
    "addresses": "url,label\n" + rows("s3://bucket/train/{}.png?v=2,{}"),
    "another computer": rows("C:\\Users\\me\\train\\{}.png,{}"),
    "home": rows("~/train/{}.png,{}"),
    "one-hot": "filename, big cat, dog\n" + rows("train/{}.png, {}", ONE_HOT),
    "one-hot with ids": "image_id,big cat,dog\n" + rows("{},{}", ONE_HOT),
    "blanks": rows("train/{}.png   {}"),
    "blanks, header and quotes": "path label\n" + rows('"train/{}.png" "{}"'),
    "blanks and bare names": rows("{}.png {}"),
    "kinds of blank": rows("train/{}.png,{}", ["big\xa0cat", "d\u200bog", "big \u3000cat"]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(read, tmp_path, form):
    listing = read(FORMS[form])
    assert (listing.names, listing.labels) == (NAMES, LABELS)
    assert listing.paths == [str(tmp_path / name) for name in NAMES]


def test_numeric_labels_are_not_taken_for_ids(read):
    assert read("label,x\n" + rows("{1},{0}", "010")).names == NAMES
    assert read(rows("train/{}.png {}", "010")).labels == list("010")


@pytest.mark.parametrize("rival", ["test/1.png", "train/1.jpg"])
def test_two_candidates_for_a_row(read, put, rival):
    put(rival)
    with pytest.raises(ToorError, match=f"lists '1', which could be {rival} or train/1.png"):
        read(FORMS["ids"])


def test_a_missing_image_is_not_replaced_by_its_namesake(read, put):
    put("dog/5.png")
    assert read("train/0.png,a\n5.png,b").names[1] == "5.png"
    assert read("/srv/train/0.png,a\n/srv/train/5.png,b").names[1] == "/srv/train/5.png"
    with pytest.raises(ToorError, match=r"only dog/5\.png is there for both"):
        read("/srv/dog/5.png,dog\n/srv/cat/5.png,cat")


def test_rows_without_a_label(read):
    assert read("path,a,b\n" + rows("train/{}.png,{}", ["1,0", "0,0", "0,1"]), "partial").labels == [
        "a",
        "",
        "b",
    ]
    with pytest.raises(ToorError, match="no label in any row"):
        read("path,label\n" + rows("train/{}.png,"), "partial")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FORMS["one-hot"].replace("0, 1", "1, 1"), r"line 3: several classes are set \(big cat, dog\)"),
        (FORMS["one-hot"].replace("0, 1", "0, n/a"), "line 3: 'n/a' is neither 0 nor 1"),
        ("path,kind,checked,blurry\n" + rows("train/{}.png,{},0,0"), "which of .* is the label"),
        (rows("train/{}.png 3 17"), "which of .* is the label"),
        ("image,choice\n" + rows('train/{}.png,"{{""choices"": [1, 2]}}"'), "several classes are chosen"),
    ],
)
def test_mistakes(read, text, message):
    with pytest.raises(ToorError, match=message):
        read(text)


def test_a_document_is_no_manifest(tmp_path):
    (tmp_path / "list.pdf").write_text("%PDF-1.7")
    with pytest.raises(ToorError, match="PDF, which is not read"):
        list_images(tmp_path / "list.pdf", labels="required")


@pytest.mark.usefixtures("read")
def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the study"])
    sheet = book.create_sheet("Labels")
    for row in [["March"], [], ["File", "Class"], [NAMES[0], 7], [NAMES[1], 2.0], [NAMES[2], "Bär; -1"]]:
        sheet.append(row)
    book.save(path := tmp_path / "labels.xlsx")
    listing = list_images(path, labels="required")
    assert (listing.names, listing.labels) == (NAMES, ["7", "2", "Bär; -1"])
    sheet["B5"] = None
    book.save(path)
    with pytest.raises(ToorError, match="sheet 'Labels', line 5: no label"):
        list_images(path, labels="required")
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ToorError, match="damaged"):
        list_images(path, labels="required")


@pytest.mark.usefixtures("read")
def test_several_sheets_that_list_images_are_named(tmp_path):
    book = openpyxl.Workbook()
    for title, label in (("Old", "a"), ("May 2", "b"), ("Hidden", "c")):
        book.create_sheet(title).append([NAMES[0], label])
    book["Hidden"].sheet_state = "hidden"
    book.save(path := tmp_path / "labels.xlsx")
    with pytest.raises(ToorError, match=r"--columns=sheet=Old or '--columns=sheet=May 2'\."):
        list_images(path, labels="required")
    assert list_images(path, labels="required", columns="sheet=may 2").labels == ["b"]
    with pytest.raises(ToorError, match="the sheet 'June', which no workbook has"):
        list_images(path, labels="required", columns="sheet=Old,sheet=June")

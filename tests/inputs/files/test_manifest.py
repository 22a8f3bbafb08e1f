import os

import pytest

from toor_tf.errors import ToorError
from toor_tf.inputs.files.listing import list_images
from toor_tf.storage.spreadsheet import write_csv

NAMES = ["BMW/z.png", "BMW/a b.png", "BMW/m.png"]
LABELS = ["007", "NB", "Bär"]


def rows(form):
    return "".join(form.format(name, label) + "\n" for name, label in zip(NAMES, LABELS, strict=True))


CLEAN = "path,label\n" + rows("{},{}")


@pytest.fixture
def read(tmp_path, put):
    for name in NAMES:
        put(name)

    def save_and_list(text, saved_as="utf-8", labels="required", encoding=None):
        (tmp_path / "list.csv").write_bytes(text.encode(saved_as))
        return list_images(tmp_path / "list.csv", labels=labels, encoding=encoding)

    return save_and_list


FORMS = {
    "clean": CLEAN,
    "no header": rows("{},{}"),
    "no header, label first": rows("{1}\t{0}"),
    "semicolons": CLEAN.replace(",", ";"),
    "declared delimiter": "sep=;\r\n" + CLEAN.replace(",", ";"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "other names and order": "ID,Class Name,Note,FILE_NAME\n" + rows("1,{1},x,{0}"),
    "unknown names": "Kuva;Laji\n" + rows("{};{}"),
    "title": "Animals, March; checked\n\n" + CLEAN,
    "title that could be a header": "Photos\n" + rows("{},{}"),
    "empty rows": "\n,,\npath,label\n" + rows("{},{}\n,\n"),
    "footer": CLEAN + "3 rows\n",
    "repeated header": rows("\ufeffpath,label\n{},{}"),
    "notes in an unnamed column": "path,label,\n" + rows("{},{},seen"),
    "a second label column that agrees or is empty": "path,label,class,category\n" + rows("{0},{1},{1},"),
    "a project's columns": "path,label,fingerprint,saved 2026-12-31T09:00:00.000Z\n" + rows("{},{},1e5,"),
    "backslashes": CLEAN.replace("BMW/", ".\\BMW\\"),
    "other case": CLEAN.replace("BMW/", "bmw/"),
    "blanks and quotes": rows(' "{}" , "{}\xa0" '),
    "excel text": rows('{},="{}"'),
    "decomposed": CLEAN.replace("ä", "a\u0308"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(read, tmp_path, form):
    listing = read(FORMS[form])
    assert (listing.names, listing.labels) == (NAMES, LABELS)
    assert listing.paths == [str(tmp_path / name) for name in NAMES]


@pytest.mark.parametrize("saved_as", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_is_read_whatever_the_flag_says(read, saved_as):
    assert read(CLEAN, saved_as).labels == read(CLEAN, saved_as, encoding="cp1251").labels == LABELS


@pytest.mark.parametrize(
    ("label", "encoding"),
    [("Bär", "cp1252"), ("кошка", "cp1251"), ("żółw", "cp1250"), ("猫", "cp932"), ("Bär", "mac_roman")],
)
def test_a_code_page_must_be_named(read, label, encoding):
    text = CLEAN.replace("Bär", label)
    with pytest.raises(ToorError, match=r"line 4.*--encoding=cp1252") as refusal:
        read(text, encoding)
    assert (label in str(refusal.value)) == (encoding == "cp1252")
    assert read(text, encoding, encoding=encoding).labels[2] == label


def test_a_wrong_encoding_is_named(read):
    with pytest.raises(ToorError, match="not a text encoding"):
        read(CLEAN, encoding="klingon")
    with pytest.raises(ToorError, match=r"line 4.*not valid utf-8"):
        read(CLEAN, "cp1252", encoding="utf-8")


def test_names_are_those_on_disk(read, put, tmp_path):
    put("Ba\u0308r/é.png")
    listing = read(f"Bär/e\u0301.png\n{tmp_path}/BMW/z.png\n..\\gone.png", labels="optional")
    assert listing.names == ["Ba\u0308r/é.png", "BMW/z.png", "../gone.png"]


def test_pools(read, put):
    put("a,b;c.png")
    assert read("a,b;c.png\n" + rows("{}"), labels="optional").names == ["a,b;c.png", *NAMES]
    assert read("image\n" + rows("{}"), labels="optional").labels is None
    assert read("path,camera\n" + rows("{},x"), labels="optional").labels is None
    truth = "path,label,kind\n" + rows("{},{},near").replace("NB", "")
    assert read(truth, labels="optional").labels == ["007", "", "Bär"]
    assert read(truth, labels="ignored").labels is None


def test_our_own_tables_read_back(tmp_path, put):
    names = ["=a.png", '-b,"c".png', " d.png", "e\nf.png", os.fsdecode(b"\xe9.png")]
    for name in names:
        put(name)
    header = ["image", "predicted_class", "true_class"]
    write_csv(tmp_path / "pool.csv", header, [(name, "cat", "+1") for name in names])
    listing = list_images(tmp_path / "pool.csv", labels="optional")
    assert (listing.names, listing.labels) == (names, ["+1"] * 5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "lists no images"),
        ("path,label\n", "lists no images"),
        (rows("{}"), "has no labels"),
        (rows("{},{},x"), "which of .* is the label"),
        ("path,label,Label\n" + rows("{},{},x"), "two columns"),
        ("path,label,category\n" + rows("{},{},x"), "--columns=label=label or --columns=label=category"),
        ("path,species,taxon\n" + rows("{},{},x"), "--columns=label=species or --columns=label=taxon"),
        ("path,label,split\n" + rows("{},{},0"), "the split '0' is unknown.*ignore=split"),
        (CLEAN.replace("NB", ""), "line 3: no label"),
        (CLEAN.replace("NB", "cat, big"), "line 3: 3 values in 2 columns"),
        (CLEAN.replace("NB", '"NB'), "line 3: a quote opens"),
        (CLEAN.replace("BMW", "gone"), "relative to the manifest's folder"),
        ("PK\x03\x04", "Save a workbook as CSV"),
        ("\0" * 100, "neither a manifest"),
    ],
)
def test_mistakes(read, text, message):
    with pytest.raises(ToorError, match=message):
        read(text)

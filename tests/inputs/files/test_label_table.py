import json

import openpyxl
import pytest

from toor_tf.errors import ToorError
from toor_tf.inputs.files.tables.label_table import LabelRow, LabelTable, read_label_table

STAMP = "saved 2026-12-31T09:00:00.000Z"


@pytest.fixture
def read(tmp_path):
    def save_and_read(*lines, name="answers.csv", images=(), columns=None):
        if lines:
            (tmp_path / name).write_text("\n".join(lines), encoding="utf-8")
        return read_label_table(
            tmp_path / name, encoding=None, columns=columns, is_image=set(images).__contains__
        )

    return save_and_read


def answers(table):
    return {row.written: row.label for row in table.rows}


def test_a_table_is_given_as_it_is_written_though_its_images_are_gone(read):
    header = ("Class", "note", "File", "fingerprint", STAMP)
    rows = [
        LabelRow(4, ("big  cat", "=1", "a.jpg", "0f"), "a.jpg", "big cat"),
        LabelRow(5, ("", "x"), "", ""),
    ]
    assert read("March;2026", "", ";".join(header), "big  cat;'=1;a.jpg;0f;", ";x") == LabelTable(
        header, (("March", "2026"),), ";", 2, 0, True, rows
    )


def test_images_without_a_suffix_need_a_header_or_to_be_known(read):
    assert answers(read("id\tlabel", "1\tphoto", "2\tfile")) == {"1": "photo", "2": "file"}
    table = read("cat,1", "dog,2", images=["1", "2"])
    assert (table.header, answers(table)) == (("label", "path"), {"1": "cat", "2": "dog"})


def test_a_list_with_blanks_is_written_again_with_commas(read):
    table = read("a b.jpg big cat", "c.jpg dog")
    assert (table.delimiter, answers(table)) == (",", {"a b.jpg": "big cat", "c.jpg": "dog"})


def test_a_file_without_rows(read):
    assert read("") == read("\ufeff", " ") == read("path") == read("path,label", ",") == LabelTable()
    table = read(f"path;label;fingerprint;{STAMP}")
    assert (table.header[3], table.delimiter, table.label_column, table.rows) == (STAMP, ";", 1, [])


@pytest.mark.parametrize(
    ("name", "lines", "written"),
    [
        ("x.csv", ("folder,file,label", "east,a.jpg,cat"), "east/a.jpg"),
        ("x.csv", ("path,x,y,w,h,label", "a.jpg,1,2,3,4,cat"), "a.jpg#xywh=1,2,3,4"),
        ("x.csv", ("path,dog,cat", "a.jpg,0,1"), "a.jpg"),
        ("x.jsonl", (json.dumps({"image": "a.jpg", "label": ["cat"]}),), "a.jpg"),
    ],
)
def test_other_forms_are_read_and_are_not_plain(read, name, lines, written):
    table = read(*lines, name=name)
    assert (answers(table), table.is_plain) == ({written: "cat"}, False)


def test_a_workbook(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    book.create_sheet().append(["a.jpg", "cat"])
    book.save(tmp_path / "x.xlsx")
    assert answers(table := read(name="x.xlsx")) == {"a.jpg": "cat"} and not table.is_plain


def test_a_status_column_counts_as_in_labeled(read):
    assert answers(read("path,label,status", "a.jpg,x,validated", "b.jpg,x,predicted")) == {
        "a.jpg": "x",
        "b.jpg": "",
    }
    assert not read().is_plain  # A new answer in the second row would not count.
    with pytest.raises(ToorError, match=r"the column 'status'.*--columns=only=status:final"):
        read("path,label,suggestion,status", "a.jpg,x,y,final", "b.jpg,x,y,draft")
    assert answers(read(columns=["only=status:final", "label=Species"])) == {"a.jpg": "x", "b.jpg": ""}


def test_numbers_in_the_flag_do_not_override_a_header(read):
    columns = ["path=2", "label=3", "ignore=1"]
    assert answers(read("x,a.jpg,cat,y", columns=columns)) == {"a.jpg": "cat"}
    assert answers(read(f"path,label,fingerprint,{STAMP}", "a.jpg,cat,0f,", columns=columns)) == {
        "a.jpg": "cat"
    }


def test_of_a_models_guesses_only_the_corrections_are_read(read):
    header, rows = (
        "image,class_name,confidence,known_score,answer",
        ("a.jpg,x,0.9,0.1,unknown", "b.jpg,x,1,1,x"),
    )
    with pytest.raises(ToorError, match=r"model's own guesses.*column called label"):
        read(header, *rows)
    assert answers(read(f"{header},label", rows[0], f"{rows[1]},y")) == {"a.jpg": "", "b.jpg": "y"}


def test_an_open_quote_is_named(read):
    with pytest.raises(ToorError, match="line 2: a quote opens"):
        read("path,label", 'a.jpg,"x', "b.jpg,y")

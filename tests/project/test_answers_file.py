"""Whatever happens to the answers file, no answer is lost."""

import contextlib
import errno
import os
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from toor_tf.errors import ToorError
from toor_tf.inputs.files.labels import clean_label
from toor_tf.project import store
from toor_tf.project.store import database_of


def test_other_columns_and_rows_that_match_no_image_are_kept(open_project, photos, answers):
    first, second, third = photos.of("red")[1:4]
    text = f"note;label;path\nfaded;red;{first}\nlost;red;/gone/1.png\nlater;;{second}\nBär;;\n"
    answers.write_bytes(text.encode("cp1252"))
    project = open_project(encoding="cp1252")
    assert answers.read_bytes() == text.encode("cp1252")
    project.answer({third: "red", first: "green"})
    project.rename("red", "rot")
    header, *rows = answers.read_text(encoding="utf-8-sig").splitlines()
    assert header.startswith("note;label;path;fingerprint;saved ")
    expected = [f"faded;green;{first}", "lost;red;/gone/1.png", f"later;;{second}", "Bär;;", f";rot;{third}"]
    assert [row.rsplit(";", 2)[0] for row in rows[:5]] == expected


def test_a_file_without_a_header_and_with_relative_paths_is_taken_up(open_project, photos, tmp_path):
    answers = photos.root / "relative.csv"
    answers.write_text("pool/site 2/300.png,sun\n")
    open_project(answers=answers).answer({photos.of("yellow")[0]: "moon"})
    assert [line.split(",")[:2] for line in answers.read_text().splitlines()[1:]] == [
        ["pool/site 2/300.png", "moon"]
    ]


@pytest.mark.parametrize("reopened", [False, True])
def test_a_spreadsheet_that_saves_an_old_copy_loses_nothing(open_project, photos, answers, saved, reopened):
    project, (a, b, c, d, e) = open_project(), photos.of("blue")[:5]
    project.answer({a: "blue", b: "blue"})
    in_spreadsheet = answers.read_text()
    project.answer({c: "blue"})
    answers.write_text(in_spreadsheet.replace(f"{a},blue", f"{a},unknown") + f"{d},green\n")
    (open_project() if reopened else project).answer({e: "blue"})
    assert saved() == {a: "unknown", b: "blue", c: "blue", d: "green", e: "blue"}


def test_an_old_copy_of_the_users_own_file_loses_nothing(open_project, photos, answers, saved):
    a, b = photos.of("blue")[:2]
    answers.write_text(f"path,label\n{a},blue\n")
    project = open_project()
    project.answer({b: "sky"})
    answers.write_text(f"path,label\n{a},green\n")
    assert "sky" in project.classes and saved() == {a: "green", b: "sky"}


def test_rows_that_are_deleted_on_purpose_stay_deleted(open_project, photos, answers, saved):
    project, (a, b) = open_project(), photos.of("blue")[:2]
    project.answer({a: "blue"})
    project.answer({b: "sky"})
    answers.write_text("".join(answers.read_text().splitlines(keepends=True)[:-1]))
    assert "sky" not in project.classes and "sky" not in open_project().classes and saved() == {a: "blue"}


def test_a_file_that_vanishes_under_an_open_project_is_written_again(open_project, photos, answers, saved):
    project, (a, b) = open_project(), photos.of("blue")[:2]
    project.answer({a: "blue"})
    answers.unlink()
    shutil.rmtree(answers.with_name(".answers.csv.project"))
    project.answer({b: "blue"})
    assert saved() == {a: "blue", b: "blue"}


def test_a_file_that_cannot_be_read_is_not_overwritten(open_project, photos, answers):
    project, (a, b) = open_project(), photos.of("blue")[:2]
    answers.write_text(broken := f'path,label\n{a},"blue\n{b},blue\n')
    with pytest.raises(ToorError, match="quote"):
        project.answer({b: "green"})
    assert answers.read_text() == broken


@pytest.mark.parametrize(
    ("changed", "number", "cure"),
    [(False, errno.ENOSPC, "Free some space"), (True, errno.EACCES, "spreadsheet has it open")],
)
def test_a_failed_save_changes_nothing(
    open_project, photos, answers, saved, monkeypatch, changed, number, cure
):
    project, (a, b) = open_project(), photos.of("blue")[:2]
    project.answer({a: "blue"})
    path = a if changed else b  # A changed row has the file replaced, and a new one is added to it.

    def fail(*_):
        raise OSError(number, "No")

    with monkeypatch.context() as patch, pytest.raises(ToorError, match=f"Not saved.*{cure}"):
        patch.setattr(*((Path, "replace") if changed else (os, "fsync")), fail)
        project.answer({path: "sky"})
    assert (
        saved() == {a: "blue"} and "sky" not in project.classes and not list(answers.parent.glob("*.partial"))
    )
    project.answer({path: "sky"})
    assert saved() == {a: "blue"} | {path: "sky"}


def test_a_partial_file_that_a_kill_left_behind_is_removed(open_project, answers):
    open_project()
    (partial := answers.with_name(".answers.csv.123.partial")).write_text("path,la")
    open_project()
    assert not partial.exists()


def test_a_missing_file_erases_nothing(open_project, photos, answers, saved):
    project = open_project()
    project.answer(given := photos.say(project.checks(20)))
    counts, aside = project.counts(), answers.rename(answers.with_name("aside.csv"))
    with pytest.raises(ToorError, match=r"still holds 20 answer\(s\) and its checks.*To begin afresh"):
        open_project()
    aside.rename(answers)
    assert open_project().counts() == counts and saved() == given
    answers.unlink()
    shutil.rmtree(answers.with_name(".answers.csv.project"))
    assert open_project().counts()["checks"] == [0, 0, 0] and saved() == {}


def test_a_file_that_is_cut_anywhere_is_put_back(open_project, photos, answers, saved, caplog):
    project = open_project()
    project.answer(given := photos.say(photos.of("green")[:3] + photos.of("grey")[:1]))
    whole = answers.read_text()
    last_row = len(whole.rstrip().rpartition("\n")[0])
    for length in {*range(0, len(whole), 37), whole.index(",green") + 4, whole.index("\n") + 1} - {
        last_row,
        last_row + 1,
    }:
        caplog.clear()
        answers.write_text(answers.read_text()[:length])
        os.utime(answers, (0, 0))  # A file that is being written would be waited for.
        assert (project if length % 2 else open_project()).classes == ("blue", "green", "red"), length
        assert saved() == given and "put back" in caplog.text, length


def test_case_and_a_full_stop_make_no_class_and_a_slip_is_asked_about(open_project, photos, answers, saved):
    project, (a, b, c, d) = open_project(), photos.of("green")[:4]
    answers.write_text(f"path,label\n{a},Green\n{b},unknown.\n{c},GREEN.\n")
    assert project.classes == ("blue", "green", "red")
    for slip in ("greens", "gren", "grean", "unknwon"):
        answers.write_text(text := f"path,label\n{a},Green\n{b},unknown.\n{d},{slip}\n")
        with pytest.raises(ToorError, match=f"line 4: '{slip}' is no class. Did you mean '(green|unknown)'"):
            open_project()
        assert answers.read_text() == text
    answers.write_text(text.replace("unknwon", "greed (new)"))
    with pytest.raises(ToorError, match="Did you mean 'red'"):
        project.answer({c: "reds"})
    project.answer({c: "Greed"})
    assert saved() == {a: "green", b: "unknown", d: "greed", c: "greed"}


def test_the_models_guesses_are_never_answers(open_project, photos, answers):
    path = photos.of("grey")[0]
    answers.write_text(f"image,answer,class_name,confidence,known_score\n{path},unknown,red,0.9,0.1\n")
    with pytest.raises(ToorError, match=r"column.* label"):
        open_project()


def test_a_copied_row_whose_path_is_changed_means_that_image(open_project, photos, answers):
    project, (a, b) = open_project(), photos.of("yellow")[:2]
    project.answer({a: "sun"})
    text = answers.read_text()
    answers.write_text(text + text.splitlines()[-1].replace(a, b) + "\n")
    assert project.counts()["low"] == [0, 0, 0, 2]


def test_a_database_of_version_2_opens_whole_and_takes_a_description(open_project, photos, answers):
    open_project().answer({photos.of("red")[1]: "red"})
    counts = open_project().counts()
    with contextlib.closing(sqlite3.connect(database_of(answers))) as connection:
        for column in ("is_listed", "description", "scored_as"):
            connection.execute(f"ALTER TABLE classes DROP COLUMN {column}")
        connection.executescript("DROP TABLE word_scores; PRAGMA user_version = 2")
    project = open_project()
    assert project.counts() == counts and not project.descriptions
    project.describe("red", "a red thing")
    assert open_project().descriptions == {"red": "a red thing"}


def test_a_damaged_or_newer_database_is_named_and_left(open_project, photos, answers):
    open_project().answer({photos.of("red")[1]: "red"})
    with contextlib.closing(sqlite3.connect(database := database_of(answers))) as connection:
        connection.execute("PRAGMA user_version = 99")
    with pytest.raises(ToorError, match="format version 99"):
        open_project()
    database.write_bytes(b"spoilt" * 999)
    with pytest.raises(ToorError, match="is damaged"):
        open_project()
    database.unlink()
    assert open_project().counts()["low"] == [0, 0, 1]


def test_a_read_only_project_opens_and_refuses_answers(open_project, photos, answers, saved, monkeypatch):
    a, b = photos.of("blue")[:2]
    open_project().answer({a: "sky"})
    before = database_of(answers).read_bytes()
    monkeypatch.setattr(store, "_is_writable", lambda _: False)  # Permissions don't stop root.
    project = open_project()
    with pytest.raises(ToorError, match="Not saved"):
        project.answer({b: "blue"})
    assert a in project.found("sky") and saved() == {a: "sky"} and database_of(answers).read_bytes() == before


def test_two_projects_answer_into_one_file_at_once(open_project, photos, saved):
    def answer_all(project, colour):
        for path in photos.of(colour)[:15]:
            project.answer({path: colour})

    with ThreadPoolExecutor(2) as threads:
        list(threads.map(answer_all, [open_project(), open_project()], ["green", "blue"]))
    assert saved() == photos.say(photos.of("green")[:15] + photos.of("blue")[:15])


def test_any_name_comes_back_from_the_file_as_it_was_given(open_project, photos, answers):
    project, path = open_project(), photos.of("grey")[0]

    @settings(suppress_health_check=list(HealthCheck))
    @given(st.text("=+-@'\",;|\t #07aÄ\N{NO-BREAK SPACE}猫", min_size=1, max_size=6).filter(clean_label))
    def check(name):
        project.answer({path: "unknown"})  # Or the last name would make this one look like a slip.
        project.answer({path: name})
        answers.write_bytes(answers.read_bytes() + b"\n")  # So that it is read again.
        assert set(project.classes) == {"red", "green", "blue", clean_label(name)}

    check()


@pytest.mark.parametrize("delimiter", [",", ";"])
@pytest.mark.parametrize("lost", [3, 0], ids=["within a label", "after a row"])
def test_a_typed_file_that_is_cut_short_is_put_back(open_project, photos, answers, delimiter, lost):
    rows = [f"path{delimiter}label\n", *(f"{path}{delimiter}green\n" for path in photos.of("green")[:5])]
    answers.write_text("".join(rows))
    open_project()
    answers.write_text("".join(rows[:3])[: -lost or None])
    assert open_project().counts()["low"] == [0, 5, 0] and answers.read_text().count("green") == 5


def test_a_spreadsheet_that_stays_open_may_copy_rows_and_loses_no_typed_one(
    open_project, photos, answers, saved
):
    project, (a, b, c) = open_project(), photos.of("blue")[:3]
    project.answer({a: "blue"})
    in_spreadsheet = answers.read_text()
    answers.write_text(in_spreadsheet + f"{c},green\n")
    assert project.classes and saved() == {a: "blue", c: "green"}
    answers.write_text(
        in_spreadsheet + in_spreadsheet.splitlines()[-1].replace(f"{a},blue", f"{b},red") + "\n"
    )
    assert project.counts()["low"] == [1, 1, 1] and saved() == {a: "blue", b: "red", c: "green"}

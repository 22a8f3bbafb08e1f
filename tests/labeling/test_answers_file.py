"""Whatever happens to the answers file, no answer is lost."""

import errno
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from toor_tf.errors import ToorError
from toor_tf.inputs.files.labels import clean_label


def test_other_columns_and_rows_that_match_no_image_are_kept(open_project, photos, answers):
    first, second, third = photos.of("red")[1:4]
    text = f"note;label;path\nfaded;red;{first}\nlost;red;/gone/1.png\nlater;;{second}\nBär;;\n"
    answers.write_bytes(text.encode("cp1252"))
    project = open_project(encoding="cp1252")
    assert answers.read_bytes() == text.encode("cp1252")
    project.answer({third: "red", first: "green"})
    project.rename("red", "rot")
    header, *rows = answers.read_text(encoding="utf-8-sig").splitlines()
    assert header.startswith("note;label;path;saved ")
    expected = [
        f"faded;green;{first};",
        "lost;rot;/gone/1.png;",
        f"later;;{second};",
        "Bär;;;",
        f";rot;{third};",
    ]
    assert rows[:5] == expected


def test_a_file_without_a_header_and_with_relative_paths_is_taken_up(open_project, photos, tmp_path):
    answers = photos.root / "relative.csv"
    answers.write_text("pool/site 2/300.png,sun\n")
    open_project(answers=answers).answer({photos.of("yellow")[0]: "Sun"})
    assert answers.read_text().splitlines()[1:] == ["pool/site 2/300.png,Sun,"]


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
    answers.unlink()
    assert open_project().classes and saved() == {}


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
    ("step", "number", "cure"),
    [("write_bytes", errno.ENOSPC, "Free some space"), ("replace", errno.EACCES, "spreadsheet has it open")],
)
def test_a_failed_save_changes_nothing(open_project, photos, answers, saved, monkeypatch, step, number, cure):
    project, (a, b) = open_project(), photos.of("blue")[:2]
    project.answer({a: "blue"})

    def fail(*_):
        raise OSError(number, "No")

    with monkeypatch.context() as patch, pytest.raises(ToorError, match=f"Not saved.*{cure}"):
        patch.setattr(Path, step, fail)
        project.answer({b: "sky"})
    assert (
        saved() == {a: "blue"} and "sky" not in project.classes and not list(answers.parent.glob("*.partial"))
    )
    project.answer({b: "sky"})
    assert saved() == {a: "blue", b: "sky"}


def test_what_a_kill_leaves_behind_does_no_harm(open_project, photos, answers, saved):
    a, b = photos.of("blue")[:2]
    open_project().answer({a: "blue"})
    (partial := answers.with_name(".answers.csv.123.partial")).write_text("path,la")
    with answers.with_name(".answers.csv.project").joinpath("journal.jsonl").open("a") as journal:
        journal.write('\n{"format_version": 1, "sta')
    old = answers.read_text()
    open_project().answer({b: "blue"})
    answers.write_text(old)
    open_project()
    assert saved() == {a: "blue", b: "blue"} and not partial.exists()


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
        project.answer({path: name})
        answers.write_bytes(answers.read_bytes() + b"\n")  # So that it is read again.
        assert set(project.classes) == {"red", "green", "blue", clean_label(name)}

    check()

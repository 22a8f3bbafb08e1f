"""Classes that are found by their names, with a tiny model that knows red, green and blue."""

import csv
import shutil

import pytest

from toor_tf.errors import ToorError
from toor_tf.frozen.words.search import WordSearch
from toor_tf.networks.pretrained import siglip_files
from toor_tf.project_api import Project


def surest(photos, project, name):
    """The colours of a class's first finds. Further down, the tiny model takes yellow for red or green."""
    return {photos.truth[path] for path in project.found(name)[:15]}


def test_listed_names_wait_for_an_image_and_change_no_verdict(open_project, photos):
    before = open_project().pool_table()
    project = open_project(classes=["sun", "Red", "stone", "SUN"])
    assert project.classes == ("blue", "green", "red", "stone", "sun") and project.pool_table() == before
    with pytest.raises(ToorError, match="No image is known of 'sun' yet"):
        project.found("sun")
    with pytest.raises(ToorError, match="Did you mean 'stone'"):
        project.answer({photos.of("grey")[0]: "stones"})
    project.answer({photos.of("yellow")[0]: "Sun"})
    assert project.found("sun") and project.undo() and "sun" in project.classes

    project.rename("sun", "star")
    project.rename("stone", "unknown")
    assert open_project(classes=["sun", "Red", "stone", "SUN"]).classes == ("blue", "green", "red", "star")
    assert project.undo() and project.undo() and project.classes == ("blue", "green", "red", "stone", "sun")


def test_a_bad_list_of_names_adds_none(open_project):
    for names, message in (
        (["moon", "unknown"], "means none of the classes"),
        (["moon", "greens"], "--classes: .*Did you mean 'green'"),
        ({"moon": "the full moon"}, "Give each one's description"),
    ):
        with pytest.raises(ToorError, match=message):
            open_project(classes=names)
    assert open_project().classes == ("blue", "green", "red")


def test_a_description_stays_with_its_class(open_project, photos, tmp_path):
    labeled = shutil.copytree(photos.labeled, tmp_path / "labeled")
    project = open_project(labeled=labeled)
    project.describe("red", " a ripe\ntomato ")
    project.describe("green", "a pea")
    project.rename("red", "tomato")
    project.rename("green", "blue")
    assert project.descriptions == {"tomato": "a ripe tomato"}
    project.describe("tomato", "")
    assert project.descriptions == {} and project.undo() and project.undo()
    (labeled / "green").rename(labeled / "pea")
    expected = {"pea": "a pea", "tomato": "a ripe tomato"}
    assert open_project(labeled=labeled).descriptions == expected
    for name, text in (("red", "a"), ("pea", None), ("pea", "a\0"), ("pea", "a" * 201)):
        with pytest.raises(ToorError):
            project.describe(name, text)


def test_a_search_finds_images_and_changes_no_verdict(open_project, photos, siglip):
    project = open_project(words_model=siglip)
    before = project.pool_table()
    assert {photos.truth[path] for path in project.search("a blue disc", 30)} == {"blue"}
    red = project.search("red", 1000, closely=True)
    assert {photos.truth[path] for path in red[:15]} == {"red"} and len(set(red) & set(photos.copies)) == 1
    assert project.pool_table() == before
    with pytest.raises(ToorError, match="Give some words"):
        project.search("  ")


def test_names_alone_begin_a_project_that_needs_the_model_no_more(
    open_project, photos, answers, siglip, tmp_path, no_download, caplog
):
    model = shutil.copytree(siglip, tmp_path / "model")
    project = open_project(labeled=None, classes=["red", "class_07"], words=True, words_model=model)
    project.describe("class_07", "a blue disc")
    project.answer({photos.of("yellow")[0]: "unknown"})
    assert surest(photos, project, "red") == {"red"} and surest(photos, project, "class_07") == {"blue"}
    table = project.pool_table()

    shutil.rmtree(model)
    for again in (Project(answers=answers), open_project(labeled=None, words=True)):
        assert again.pool_table() == table
    assert not no_download and not caplog.text.count("WARNING")

    # New words can't be looked for, so the former ones go on teaching.
    project = Project(answers=answers)
    project.rename("red", "rot")
    project.describe("class_07", "a green disc")
    assert project.pool_table()["answer"] == [name.replace("red", "rot") for name in table["answer"]]
    assert "'class_07', 'rot' could not be looked for" in caplog.text and not no_download
    with pytest.raises(ToorError, match=siglip_files.SIZE):
        project.search("red")
    assert surest(photos, open_project(labeled=None, words_model=siglip), "class_07") == {"green"}


def test_offline_the_cause_is_named_and_all_else_works(open_project, no_download, caplog):
    before = open_project().pool_table()
    with pytest.raises(ToorError, match=r"(?s)no network.*--nowords"):
        open_project(words=True)
    assert open_project().pool_table() == before and len(no_download) == 1
    caplog.clear()
    assert open_project(words=False).pool_table() == before and "words" not in caplog.text


def test_a_later_answers_file_takes_over_the_words(open_project, answers, siglip, tmp_path, monkeypatch):
    from toor_tf.config.settings import Settings
    from toor_tf.project.opening import checked_settings, open_workspace

    project = open_project(classes=["sea"], words=True, words_model=siglip)
    project.describe("sea", "a blue sea")
    table = project.pool_table()
    monkeypatch.delattr(WordSearch, "scores")
    given = checked_settings(Settings.from_mapping({"answers": [answers, tmp_path / "later.csv"]}))
    assert open_workspace(given).pool_table() == table


def test_the_commands_agree_and_words_outdate_what_was_made(forked_commands, photos, siglip, tmp_path):
    def run(name, *arguments, **flags):
        done = forked_commands.run(name, *arguments, cwd=tmp_path, **flags)
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    names = ["=red", "it's $(blue), too"]
    begin = {"unlabeled": photos.pool, "classes": "=red,it's $(blue),, too", **photos.settings}
    assert "give --words to find them by their names" in run("sort", **begin)
    output = run("count", "--words", words_model=siglip, output="counts.csv")
    assert "sorted is outdated. The words" in output and "outdated" not in run("sort", **begin)
    assert "classes is answers.csv" in run("train", **begin)

    project = Project(answers=tmp_path / "answers.csv")
    table = project.pool_table()
    (pool_file,) = tmp_path.glob("runs/*/pool.csv")
    with pool_file.open(encoding="utf-8-sig") as pool, (tmp_path / "counts.csv").open() as counts:
        assert [row["answer"].removeprefix("'") for row in csv.DictReader(pool)] == table["answer"]
        found = {row["class"]: int(row["found"]) for row in csv.DictReader(counts)}
    assert found == {"'=red": table["answer"].count(names[0]), names[1]: table["answer"].count(names[1])}
    in_folders = [
        len(list(folder.iterdir())) for folder in (tmp_path / "sorted").iterdir() if folder.is_dir()
    ]
    assert sorted(in_folders) == sorted(map(table["answer"].count, (*names, "unknown")))

    project.describe("=red", "a green disc")
    project.suggest()
    assert pool_file.with_name("OUTDATED.txt").exists()
    assert project.undo() and not pool_file.with_name("OUTDATED.txt").exists()

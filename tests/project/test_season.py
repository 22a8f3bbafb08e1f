"""A project whose images come, go, move and change."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, PngImagePlugin

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.project.opening import checked_settings, open_workspace
from toor_tf.project_api import Project


class Season:
    """A folder of its own, with the labeled images and a first card of ten photos of each colour."""

    def __init__(self, photos, root):
        self.photos, self.root, self.truth = photos, root, {}
        shutil.copytree(photos.labeled, root / "labeled")
        self.first = self.card("cardA", 1)

    def card(self, name, start, colours=("red", "green", "blue", "yellow", "grey")):
        """Every card has the same file names. From `start` on, it takes ten of each colour."""
        folder = self.root / name / "DCIM"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        sources = [path for colour in colours for path in self.photos.of(colour)[start : start + 10]]
        paths = [str(folder / f"IMG_{number:02}.png") for number in range(len(sources))]
        for source, path in zip(sources, paths, strict=True):
            shutil.copy(source, path)
            self.truth[path] = self.photos.truth[source]
        return paths

    def open(self, *cards, **changes):
        parts = (
            {"labeled": self.root / "labeled", "unlabeled": [self.root / card for card in cards]}
            if cards
            else {}
        )
        settings = self.photos.settings if cards else {"threads": 1}
        return Project(**parts | settings | {"answers": self.root / "answers.csv"} | changes)

    def say(self, paths, classes=("red", "green", "blue")):
        return {path: self.truth[path] if self.truth[path] in classes else "unknown" for path in paths}


@pytest.fixture
def season(photos, tmp_path):
    return Season(photos, tmp_path / "season")


def answered(project):
    """The answers that the project holds for its present pool, by path."""
    workspace = project._workspace
    labels = workspace.answers.current()
    return {
        workspace.catalogue.location(image): labels.name(label)
        for image, label in enumerate(labels.pool)
        if label != -1
    }


def rows_of(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


SHIFTED = ("grey", "red", "green", "blue", "yellow")


@pytest.mark.parametrize("typed", [False, True], ids=["saved by the project", "typed by hand"])
@pytest.mark.parametrize("card", ["cardA", "cardB"])
def test_an_answer_never_passes_to_a_new_photo_of_the_same_name(season, typed, card):
    given = season.say(season.first[::2])
    if typed:
        (season.root / "answers.csv").write_text(
            "".join(f"{a},{b}\n" for a, b in [("path", "label"), *given.items()])
        )
    season.open("cardA").answer({} if typed else given)
    shutil.rmtree(season.root / "cardA")
    paths = season.card(card, 11, SHIFTED)
    project = season.open(card)
    assert answered(project) == {} and project._workspace.answers.labels.num_archived == 25
    right = np.equal(project.pool_table()["answer"], list(season.say(paths).values()))
    assert right.mean() > 0.9

    project.answer({paths[0]: "unknown"})  # Two rows now have one path.
    assert (
        answered(season.open()) == {paths[0]: "unknown"} and len(rows_of(season.root / "answers.csv")) == 26
    )


def test_the_file_alone_keeps_answers_with_their_photos(season):
    season.open("cardA").answer(season.say(season.first[:5]))
    shutil.rmtree(season.root / ".answers.csv.project")
    (season.root / "cardA").rename(season.root / "kept")
    season.card("cardA", 11, SHIFTED)
    expected = {path.replace("cardA", "kept"): "red" for path in season.first[:5]}
    assert answered(season.open("cardA", "kept")) == expected


def test_answers_follow_renames_edited_metadata_and_another_image_size(season):
    a, b, c = season.first[:3]
    season.open("cardA").answer({a: "one", b: "two", c: "three"})
    Path(a).rename(moved := season.root / "cardA" / "best.png")
    (note := PngImagePlugin.PngInfo()).add_text("Comment", "checked")
    Image.open(b).copy().save(b, pnginfo=note)
    Path(c).rename(swapped := season.first[40] + ".png")
    Path(season.first[40]).rename(c)
    expected = {str(moved): "one", b: "two", swapped: "three"}
    assert answered(season.open()) == expected
    assert {row["path"]: row["label"] for row in rows_of(season.root / "answers.csv")} == expected
    assert answered(season.open(image_size=24, input_size=32)) == expected


def test_archived_answers_teach_next_season_without_their_files_or_the_cache(season, tmp_path):
    project = season.open("cardA", labeled=None, cache_dir=tmp_path / "cache")
    project.answer(season.say(season.first, ("yellow", "blue")))
    for gone in (season.root / "cardA", tmp_path / "cache"):
        shutil.rmtree(gone)
    paths = season.card("next", 11, SHIFTED)
    project = season.open(unlabeled=season.root / "next")
    table = project.pool_table()
    assert np.equal(table["answer"], list(season.say(paths, ("yellow", "blue")).values())).mean() > 0.9

    model = project.train(run_dir=tmp_path / "run", export_dir=tmp_path / "model")
    assert model.classes == ("blue", "yellow")
    assert [row["answer"] for row in rows_of(tmp_path / "run" / "pool.csv")] == table["answer"]


def test_typed_answers_about_an_earlier_pool_that_still_exists_teach(season):
    rows = season.say(season.first, ["yellow"]).items()
    (season.root / "answers.csv").write_text("".join(f"{a},{b}\n" for a, b in [("path", "label"), *rows]))
    paths = season.card("next", 11, SHIFTED)
    found = season.open("next", labeled=None).found("yellow")
    assert set(found) <= set(paths[40:]) and len(found) >= 8


def test_the_pool_grows_and_a_card_that_is_gone_is_left_out(season, caplog):
    second = season.card("cardB", 11)
    project = season.open("cardA", "cardB")
    project.answer({season.first[0]: "red", second[0]: "green"})
    assert project.pool_table()["image"][::50] == ["cardA/DCIM/IMG_00.png", "cardB/DCIM/IMG_00.png"]
    (season.root / "cardA").rename(season.root / "shelf")
    assert answered(season.open()) == {second[0]: "green"} and "cardA is gone" in caplog.text
    (season.root / "shelf").rename(season.root / "cardA")
    assert len(answered(season.open())) == 2
    for card in ("cardA", "cardB"):
        shutil.rmtree(season.root / card)
    with pytest.raises(ToorError, match=r"is gone or empty.*--unlabeled"):
        season.open()


def test_a_rename_changes_no_verdict_and_no_key(season):
    project = season.open("cardA")
    project.answer(season.say(season.first[::4]))

    def state(project, names):
        table, keys = project.pool_table(), project._workspace.answers.labels.keys
        return (
            [names.get(each, each) for each in table["answer"]],
            {names.get(k, k): v for k, v in keys.items()},
            table["known_score"],
        )

    def assert_as_before(project, names):
        *rest, scores = state(project, names)
        assert rest == [answers, keys] and scores == pytest.approx(known_scores, abs=1e-3)

    answers, keys, known_scores = state(project, {})
    project.rename("blue", "sky")
    assert_as_before(project, {"sky": "blue"})
    (season.root / "labeled/red").rename(season.root / "labeled/crimson")
    assert_as_before(project := season.open(), {"sky": "blue", "crimson": "red"})
    assert {row["label"] for row in rows_of(season.root / "answers.csv")} == {
        "crimson",
        "green",
        "sky",
        "unknown",
    }

    shutil.copy(season.photos.of("blue")[30], season.root / "labeled/blue/new.png")
    assert season.open().classes == ("crimson", "green", "sky")


def test_labeled_folders_that_swap_names_swap_their_answers(season):
    season.open("cardA").answer({season.first[0]: "red", season.first[10]: "green"})
    for old, new in (("red", "_"), ("green", "red"), ("_", "green")):
        (season.root / "labeled" / old).rename(season.root / "labeled" / new)
    assert answered(season.open()) == {season.first[0]: "green", season.first[10]: "red"}


def test_moving_a_photo_into_a_labeled_folder_overrules_its_answer(season):
    season.open("cardA").answer({season.first[0]: "green"})
    shutil.move(season.first[0], season.root / "labeled/red/moved.png")
    labels = season.open()._workspace.answers.labels
    assert np.bincount(labels.own).tolist() == [4, 4, 5] and not labels.num_archived


def test_unknown_may_hide_a_class_whose_folder_came_later(season):
    project = season.open("cardA")
    project.answer(season.say(project.checks(50)))
    (season.root / "labeled/yellow").mkdir()
    for path in season.photos.of("yellow")[30:34]:
        shutil.copy(path, season.root / "labeled/yellow")
    project = season.open()
    assert (project.counts()["estimate"], project.counts()["high"][-1]) == ([10, 10, 10, None], 20)
    project.answer(season.say(project.checks(50, afresh=True), ["yellow"]))
    assert project.counts()["estimate"] == [10] * 4


def test_checks_outlast_new_photos_and_the_counts_join_the_batches(season):
    project = season.open("cardA")
    order = project.checks(50)
    project.answer(season.say(order[:30]))
    before, second = project.counts(), season.card("cardB", 11)

    project = season.open("cardA", "cardB")
    by_card, total = project.counts("folder"), project.counts()
    for column in ("estimate", "low", "high", "checks"):
        assert by_card[column][:3] == before[column]
    assert by_card["estimate"][3:] == [None] * 3 and total["unchecked"] == [50] * 3
    assert total["low"] == before["low"] and total["high"] == [high + 50 for high in before["high"]]

    following = project.checks(70)
    assert set(following[:30]) <= set(second) and [path for path in following if path in order] == order[30:]
    project.answer(season.say(following[:30]))
    total = project.counts()
    assert total["checks"] == [60] * 3 and total["unchecked"] == [0] * 3
    assert all(low <= 20 <= high < 35 for low, high in zip(total["low"], total["high"], strict=True))

    shutil.rmtree(season.root / "cardB")
    assert season.open().counts()["checks"] == [30] * 3


def test_skipping_too_many_checks_says_why_there_is_no_estimate(season):
    project = season.open("cardA")
    order, workspace = project.checks(40), project._workspace
    workspace.checking.set_skipped([workspace.catalogue.number_of(path) for path in order[:12]], True)
    project.answer(season.say(order[12:]))
    assert project.counts()["estimate"] == [None] * 3
    assert "12 of 40 checks were skipped" in workspace.count_notes(workspace.ranking())[0]


@pytest.mark.parametrize("spelling", ["2026-{:02}-15", "15.{:02}.2026", "{}/15/2026 10:30"])
def test_a_manifests_columns_are_carried_through_and_combine(season, spelling):
    rows = [
        f"{path},north {at % 2},{spelling.format(3 + at // 25)},x" for at, path in enumerate(season.first)
    ]
    (season.root / "pool.csv").write_text("\n".join(["path,Site,date,verdict", *rows]))
    project = season.open("pool.csv")
    project.answer(season.say(season.first))
    table, counts = project.pool_table(), project.counts("site,month")
    assert table["Site"][:2] == ["north 0", "north 1"] and table["manifest_verdict"][0] == "x"
    assert list(zip(counts["site"], counts["month"], strict=True))[::3] == [
        (f"north {site}", f"2026-0{month}") for site in (0, 1) for month in (3, 4)
    ]
    assert counts["estimate"] == [3, 5, 5, 2, 0, 0, 2, 5, 5, 3, 0, 0]
    assert project.counts("Site,date, by month")["estimate"] == counts["estimate"]


def test_outputs_say_when_they_are_outdated(season):
    project, path = season.open("cardA"), season.first[0]
    folder = project.sort_into(season.root / "sorted")

    def outdated(project):
        return [output.outdated for output in project._workspace.outputs()]

    project.answer({path: "blue"})
    assert "Answers were given" in outdated(season.open())[0]
    project.undo()
    assert outdated(project) == [""]
    project.answer({path: "blue"})
    project.rename("green", "lime")
    project.sort_into(folder)
    assert outdated(project) == [""] and [each.parent.name for each in folder.glob("*/IMG_00.png")] == [
        "blue"
    ]
    assert {each.name for each in folder.glob("[!.]*")} == {"blue", "lime", "red", "unknown"}
    Path(season.first[1]).unlink()
    assert "Images were added, removed" in outdated(season.open())[0]


def test_a_project_that_is_handed_to_another_computer_loses_nothing(season, tmp_path):
    project = season.open("cardA", cache_dir=tmp_path / "cache")
    project.answer(season.say(project.checks(20)))
    project.sort_into(season.root / "sorted")
    counts, table, following = project.counts(), project.pool_table(), project.checks(5)

    there = shutil.copytree(season.root, tmp_path / "elsewhere" / "copy", copy_function=shutil.copyfile)
    shutil.rmtree(tmp_path / "cache")
    copy = Project(answers=there / "answers.csv", threads=1)
    assert (copy.counts(), copy.pool_table()["answer"]) == (counts, table["answer"])
    assert copy.checks(5) == [path.replace(str(season.root), str(there)) for path in following]
    assert [(each.path, each.outdated) for each in copy._workspace.outputs()] == [(there / "sorted", "")]
    assert str(season.root) not in (there / "answers.csv").read_text()


def test_a_labeled_copy_of_a_checked_photo_takes_no_check_away(season):
    project = season.open("cardA")
    project.answer(given := season.say(project.checks(24)))
    for path in given:
        if season.truth[path] == "red":
            shutil.copy(path, season.root / "labeled/red")
    project = season.open()
    assert answered(project) == given and project.counts()["checks"] == [24] * 3


def test_a_folder_is_renamed_although_the_validation_set_keeps_the_old_name(season):
    for name in ("red", "green", "blue"):
        (season.root / "held" / name).mkdir(parents=True)
        shutil.copy(season.photos.of(name)[35], season.root / "held" / name)
    season.open("cardA", validation=season.root / "held").answer({season.first[0]: "red"})
    (season.root / "labeled/red").rename(season.root / "labeled/crimson")
    (project := season.open()).answer({season.first[1]: "red"})
    assert project.classes == ("blue", "crimson", "green") and set(answered(project).values()) == {"crimson"}


@pytest.mark.parametrize("label", ["Red", "rouge"])
def test_respelling_a_typed_row_does_not_pass_it_to_a_new_photo(season, label):
    (answers := season.root / "answers.csv").write_text(f"path,label\n{season.first[0]},red\n")
    season.open("cardA")
    season.card("cardA", 11, SHIFTED)
    answers.write_text(f"path,label\n{season.first[0]},{label}\n")
    assert answered(project := season.open()) == {} and project._workspace.answers.labels.num_archived == 1


def test_a_row_that_was_set_aside_does_not_jump_to_another_card(season):
    season.card("cardB", 11, SHIFTED)
    gone = season.root / "cardC/DCIM/IMG_01.png"
    (season.root / "answers.csv").write_text(f"path,label\nDCIM/IMG_00.png,red\n{gone},red\n")
    season.open("cardA", "cardB")
    shutil.copytree(season.root / "cardB", season.root / "cardC")  # With its files' old times.
    assert answered(season.open("cardB")) == answered(season.open("cardC")) == {}


def test_an_open_project_does_not_sort_new_photos_by_old_answers(season):
    project = season.open("cardA")
    shutil.copy(season.photos.of("grey")[20], season.first[0])
    folder = project.sort_into(season.root / "sorted")
    assert len(list(folder.glob("*/*"))) == 49 and not list(folder.glob("*/IMG_00.png"))


def test_a_project_takes_over_the_answers_of_earlier_files(season):
    (first := season.root / "first.csv").write_text(f"path,label\n{season.first[0]},blue\n")
    parts = {"labeled": season.root / "labeled", "unlabeled": season.root / "cardA"}
    settings = Settings(**parts, answers=[first, season.root / "answers.csv"], **season.photos.settings)
    open_workspace(checked_settings(settings, saves=False))
    first.rename(aside := season.root / "aside.csv")
    with pytest.raises(ToorError, match="builds on the answers in"):
        season.open()
    aside.rename(first)
    season.open()
    first.unlink()
    assert answered(season.open("cardA")) == {season.first[0]: "blue"}

"""tests/stored/project-1.tar.gz is a project as release 0.3.0 left it, with the counts that it gave."""

import csv
import datetime
import json
import os
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest

from toor_tf.errors import ToorError
from toor_tf.project_api import Project

STORED = Path(__file__).parents[1] / "stored" / "project-1.tar.gz"


@pytest.fixture
def garden(tmp_path):
    """It was made in /srv/garden, so it has moved."""
    with tarfile.open(STORED) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "garden"


@pytest.fixture
def at_home(garden):
    """As if it had been made where it lies."""
    for path in (garden / "answers.csv", *garden.glob(".answers.csv.project/*.json*")):
        path.write_bytes(path.read_bytes().replace(b"/srv/garden", bytes(garden)))
    return garden


@pytest.fixture
def expected(garden):
    return json.loads((garden / "expected.json").read_text())


@pytest.fixture
def opened(garden, photos):
    return lambda pool="pool": Project(
        garden / "labeled", garden / pool, garden / "answers.csv", **photos.settings
    )


def assert_whole(project, expected):
    assert project.classes == ("green", "navy", "red", "yellow")
    assert project._workspace.answers.labels.num_answers == 53
    for column in (
        "estimate",
        "low",
        "high",
        "checked",
        "checks",
        "precision",
        "recall_low",
        "found_at_draw",
    ):
        assert project.counts()[column] == expected["counts"][column], column


@pytest.mark.parametrize("place", ["garden", "at_home"])
def test_it_opens_whole(request, place, garden, opened, expected):
    request.getfixturevalue(place)
    before = {path: path.read_bytes() for path in garden.glob(".answers.csv.project/*")}
    for project in (opened(), Project(answers=garden / "answers.csv")):
        assert_whole(project, expected)
        assert project.counts("folder")["high"] == expected["by_folder"]["high"]
        assert project.checks(5) == [str(garden / path) for path in expected["next_checks"]]
    workspace = project._workspace
    assert workspace.checking.skipped.sum() == 2 and not workspace.answers.notices
    assert len(workspace.trend.of_class("red").points) == 4
    assert len(workspace.answers.store.run("SELECT * FROM kept_labels")) == 1
    assert before == {path: path.read_bytes() for path in before}


def test_its_sorted_folder_is_brought_up_to_date(garden, opened):
    project = opened()
    project.answer({garden / "pool/cardA/IMG_00.png": "navy"})
    project.rename("green", "lime")
    folders = (project.sort_into(garden / name) for name in ("sorted", "fresh"))
    old, fresh = (
        {path.relative_to(each): path.read_bytes() for path in each.glob("*/*")} for each in folders
    )
    assert old == fresh and len(old) == 120


def test_its_checks_are_found_although_a_card_has_been_added(at_home, opened, expected, photos):
    (at_home / "pool/cardAA").mkdir()
    for path in photos.of("red")[:7]:
        shutil.copy(path, at_home / "pool/cardAA")
    counts = opened().counts()
    assert counts["checks"] == expected["counts"]["checks"] and counts["low"] == expected["counts"]["low"]


@pytest.mark.parametrize("place", ["garden", "at_home"])
def test_the_answers_of_an_archived_card_are_set_aside_until_it_is_back(
    request, place, garden, opened, expected, caplog
):
    request.getfixturevalue(place)
    (garden / "pool/cardA").rename(garden / "shelf")
    project = opened()
    labels, locations = project._workspace.answers.labels, project._workspace.catalogue.locations
    for image in (labels.pool != -1).nonzero()[0]:
        truth = expected["truth"][os.path.relpath(locations[image], garden)]
        assert labels.name(labels.pool[image]) in ({"blue": "navy"}.get(truth, truth), "unknown")
    assert "answer(s) are set aside" in caplog.text and "checks of an earlier release" in caplog.text
    (garden / "shelf").rename(garden / "pool/cardA")
    assert_whole(opened(), expected)


def test_a_pool_of_another_name_is_taken_only_if_it_is_the_same(at_home, opened, expected):
    (at_home / "pool").rename(at_home / "photos")
    shutil.copytree(at_home, other := at_home.with_name("other"))
    assert_whole(opened("photos"), expected)

    for old, new in (("cardA", "_"), ("cardB", "cardA"), ("_", "cardB")):
        (other / "photos" / old).rename(other / "photos" / new)
    project = Project(
        other / "labeled",
        other / "photos",
        other / "answers.csv",
        backbone="efficientnet-lite0",
        image_size=32,
    )
    assert project._workspace.answers.labels.num_answers == 0


@pytest.mark.parametrize("share", [0, 0.5])
def test_a_file_that_was_cut_short_is_made_whole_from_the_journal(at_home, opened, expected, share):
    content = (at_home / "answers.csv").read_bytes()
    (at_home / "answers.csv").unlink()
    with pytest.raises(ToorError, match="still holds its answers and checks"):
        opened()
    (at_home / "answers.csv").write_bytes(content[: int(share * len(content))])
    assert_whole(opened(), expected)


def test_its_runs_checks_give_the_same_counts(garden, commands):
    def table():
        with (garden / "run/counts.csv").open() as file:
            return np.array([row[1:6] for row in csv.reader(file)][1:], int)

    before = table()
    (garden / "run/counts.csv").unlink()
    done = commands.run("count", cwd=garden, run_dir="run", checks="run-checks.csv")
    assert done.returncode == 0, done.stderr
    # The ends of an interval are quantiles of random draws, which that release made in another order.
    assert (np.abs(table() - before) <= [0, 0, 1, 1, 0]).all()
    assert "could not tell known" not in (garden / "run/report.html").read_text()


def test_a_card_that_was_used_again_before_the_upgrade_gets_no_answers(at_home, opened, photos):
    journal = at_home / ".answers.csv.project/journal.jsonl"
    last = datetime.datetime.fromisoformat(
        json.loads(journal.read_text().splitlines()[-1])["stamp"]
    ).timestamp()
    os.utime(journal, (last, last))
    for path, other in zip(sorted(at_home.glob("pool/*/*")), photos.truth, strict=False):
        shutil.copy(other, path)
        os.utime(path, (last + 60, last + 60))
    assert opened()._workspace.answers.labels.num_answers == 0


def test_a_class_that_it_renamed_leaves_no_folder_of_the_old_name(garden, opened):
    (garden / "sorted/navy").rename(garden / "sorted/blue")
    assert not (opened().sort_into(garden / "sorted") / "blue").exists()

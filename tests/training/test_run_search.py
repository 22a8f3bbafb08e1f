"""The same command finds its run again, also on other hardware and after a move."""

import dataclasses
import html
import json
import shutil
from pathlib import Path

import pytest

from toor_tf.config.settings import Settings
from toor_tf.inputs.sources.task_loader import load_task
from toor_tf.shell import quoted
from toor_tf.storage.run_folder import RunFolder, RunRecord
from toor_tf.training.run import _with_present_paths
from toor_tf.training.run_search import with_folders
from toor_tf.version import VERSION

OWN = {"labeled": "labeled", "unlabeled": "unlabeled"}


@pytest.fixture(autouse=True)
def project(write_digit_folders, tmp_path, monkeypatch):
    monkeypatch.chdir(write_digit_folders(tmp_path / "Bär"))
    return tmp_path / "Bär"


def begin(release=VERSION, **flags):
    """Registers the command's run, on hardware where `auto` is float32."""
    typed = _with_present_paths(Settings(**{"flip": False, "recipe": "fast"} | flags))
    task, settings = load_task(typed)
    settings = dataclasses.replace(with_folders(settings, task), precision="float32")
    record = RunRecord(settings, task.training.classes, task.fingerprint(), list(flags), release)
    with (folder := RunFolder(settings.run_dir)).locked():
        folder.check_belongs_to(record)
        folder.register(record)
    return settings


def test_other_settings_start_anew_and_auto_matches_only_what_it_became():
    asked = begin(precision="float32")
    first = begin()
    assert first == begin() != asked
    assert begin(temperature=1).run_dir != first.run_dir


def test_another_releases_run_goes_on_until_it_is_finished():
    earlier = Path(begin(release="0.0.1").run_dir).rename("runs/earlier-0123abcd")
    assert begin(release="0.0.1").run_dir == str(earlier)
    (earlier / "result.json").write_text('{"format_version": 1}')
    assert begin().run_dir != str(earlier)


def test_the_same_images_in_another_place_get_a_run_that_names_them():
    shutil.copytree("unlabeled", "copy")
    assert begin(**OWN).run_dir != begin(**OWN | {"unlabeled": "copy"}).run_dir


def test_a_grown_pool_gets_a_run_of_its_own_and_each_is_found_again(project):
    first, added = begin(**OWN), project / "unlabeled/new.png"
    shutil.copy(min(project.glob("test/NB/*")), added)
    second = begin(**OWN)
    assert second.run_dir != first.run_dir and begin(**OWN) == second
    added.rename("aside.png")
    assert begin(**OWN) == first
    shutil.rmtree(first.run_dir)
    Path("aside.png").rename(added)
    assert begin(**OWN) == second


def test_new_names_are_ascii_and_older_ones_are_found():
    path = Path(begin(**OWN).run_dir)
    assert path.name.startswith("Bar-fast-toor-fixmatch-")
    older = path.rename(path.with_name(path.name.replace("Bar", "Bär")))
    assert begin(**OWN).run_dir == str(older)


@pytest.mark.parametrize(
    "flags", [OWN, {"dataset": "./labeled"}, {"dataset": "./labeled", "run_dir": "mine"}]
)
def test_a_moved_project_finds_its_run(flags, project, monkeypatch):
    before = begin(**flags)
    monkeypatch.chdir(project.rename(project.with_name("after")))
    assert begin(**flags).run_dir == before.run_dir
    assert str(project) not in Path(before.run_dir, "flags.cfg").read_text(encoding="utf-8")


def test_the_flags_of_a_moved_run_resume_it(project, monkeypatch):
    before = begin(**OWN).given()
    monkeypatch.chdir(after := project.rename(project.with_name("after")))
    assert begin(**before).labeled == str(after / "labeled")


def test_a_finished_run_shows_todays_paths_after_each_move(train, project, monkeypatch):
    options = OWN | {
        "run_dir": None,
        "export_dir": None,
        "recipe": "fast",
        "method": "supervised",
        "steps": 10,
    }
    train(**options)
    (run,) = Path("runs").iterdir()
    for name in ("second place", "third"):
        old, project = project, project.rename(project.with_name(name))
        monkeypatch.chdir(project)
        train(**options)
        assert list(Path("runs").iterdir()) == [run]
        for file in ("result.json", "flags.cfg", "report.html", "label_next.csv"):
            text = (run / file).read_text(encoding="utf-8")
            assert str(project) in text and (file == "report.html" or str(old) not in text), file
        page = html.unescape((run / "report.html").read_text(encoding="utf-8"))
        assert f"--labeled={quoted(project / 'labeled')}" in page
        record = json.loads((run / "run.json").read_bytes())
        del record["location"]  # The second move is that of an earlier release's run.
        (run / "run.json").write_text(json.dumps(record))

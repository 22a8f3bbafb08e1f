"""The same command finds its run again: under earlier defaults, without a network, and after a move."""

import html
import json
import shutil
from pathlib import Path

import pytest

from toor_tf.config.backbones import DINOV2, LITE0
from toor_tf.config.catalog import METHODS
from toor_tf.config.settings import Settings
from toor_tf.networks.pretrained import dinov2_weights
from toor_tf.shell import quoted
from toor_tf.storage.run_folder import RunFolder, RunRecord
from toor_tf.training import preparation
from toor_tf.training.run_search import RunSearch

OWN = {"labeled": "labeled", "unlabeled": "unlabeled"}


@pytest.fixture(autouse=True)
def project(write_digit_folders, tmp_path, monkeypatch):
    monkeypatch.chdir(write_digit_folders(tmp_path / "Bär"))
    set_network(monkeypatch, True)
    return tmp_path / "Bär"


def set_network(monkeypatch, is_up):
    monkeypatch.setattr(dinov2_weights, "obstacle", lambda: None if is_up else "No route.")


def begin(arrays=None, *, released=False, **flags):
    """Registers the command's run. A `released` record, as earlier ones, does not say what was typed."""
    search = RunSearch(Settings(flip=False, **flags), arrays)
    task, settings = search.load(search.defaults())
    settings = settings.with_defaults(**search.folders(task, settings))
    record = RunRecord(
        settings, task.training.classes, task.fingerprint(), None if released else search.chosen
    )
    with (folder := RunFolder(settings.run_dir)).locked():
        folder.check_belongs_to(record)
        folder.register(record)
    return settings


def test_the_same_command_goes_on_under_the_newest_earlier_version():
    assert begin(recipe_version=1, released=True) == begin()
    second = begin(recipe_version=2, released=True)
    assert second.run_dir == "runs/digits-zeta0.5-fast-toor-fixmatch-seed0-75a19863"  # As released.
    assert begin(recipe_version=3, released=True) != second == begin()
    assert begin(recipe_version=1).recipe_version == 1


@pytest.mark.parametrize("flags", [{}, {"run_dir": "mine"}, {"regularizer": "mean_teacher"}], ids=str)
def test_a_paper_run_keeps_the_lambda_that_it_began_with(flags, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.delitem(METHODS["toor"].paper_defaults, "regularizer_weight")
        first = begin(recipe="paper", **flags)
    assert first.regularizer_weight > 1
    assert begin(recipe="paper", **flags) == first
    assert begin(recipe="paper", seed=1).regularizer_weight == 1


def test_other_commands_start_anew():
    assert begin(recipe_version=2, temperature=1, released=True) == begin(temperature=1)
    assert [begin().recipe_version, begin(temperature=1, seed=1).recipe_version] == [3, 3]
    assert begin(temperature=1, recipe="paper").recipe == "paper"


def test_own_images_stay_with_fast_only_if_it_was_then_their_default():
    assert begin(**OWN, recipe="fast", decoding_version=2, released=True) == begin(**OWN, recipe="fast")
    first = begin(**OWN, recipe="fast", recipe_version=2, decoding_version=1, released=True)
    assert begin(**OWN) == first
    shutil.rmtree(first.run_dir)
    assert begin(**OWN).recipe == "transfer"


@pytest.mark.parametrize("data", ["files", "arrays", "folder", "named", "named_run_dir"])
def test_a_released_transfer_run_stays_on_lite0(data, digit_images, monkeypatch):
    images, digits = digit_images
    flags = {
        "files": OWN,
        "arrays": {"arrays": {"labeled": (images[:30], digits[:30]), "unlabeled": images[30:60]}},
        "folder": {"dataset": "./labeled"},
        "named": {"dataset": "digits", "recipe": "transfer"},
        "named_run_dir": OWN | {"run_dir": "mine"},
    }[data]
    first = begin(**flags, backbone=LITE0, decoding_version=1 if data == "named" else 2, released=True)
    loads, load = [], preparation.load_task
    monkeypatch.setattr(preparation, "load_task", lambda *given: loads.append(given) or load(*given))
    assert (begin(**flags), len(loads)) == (first, 1)


def test_a_run_keeps_its_backbone_whatever_the_network_does(monkeypatch, caplog):
    caplog.set_level("INFO", "toor_tf")
    online = begin(**OWN, seed=1)
    assert (online.backbone, online.image_size, online.input_size) == (DINOV2, 96, 154)
    set_network(monkeypatch, False)
    assert begin(**OWN, seed=1) == online
    offline = begin(**OWN)
    assert offline.backbone == LITE0 and "No route.\nSo this run takes the smaller" in caplog.text
    set_network(monkeypatch, True)
    assert begin(**OWN) == offline and f"For a new run, add --backbone={DINOV2}" in caplog.text
    assert begin(**OWN, backbone=DINOV2).run_dir != offline.run_dir


def test_a_flag_is_no_earlier_default():
    begin(**OWN, backbone=LITE0)
    assert begin(**OWN).backbone == DINOV2


def test_a_grown_pool_gets_a_run_of_its_own_and_each_is_found_again(project):
    first, added = begin(**OWN), project / "unlabeled/new.png"
    shutil.copy(min(project.glob("test/NA/*")), added)
    second = begin(**OWN)
    assert second.run_dir != first.run_dir and begin(**OWN) == second
    added.rename("aside.png")
    assert begin(**OWN) == first
    shutil.rmtree(first.run_dir)
    Path("aside.png").rename(added)
    assert begin(**OWN) == second


def test_new_names_are_ascii_and_older_ones_are_found():
    path = Path(begin(**OWN).run_dir)
    assert path.name.startswith("Bar-transfer-")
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
    del before["flip"]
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
        del record["location"], record["chosen"]  # The second move is that of an earlier release's run.
        (run / "run.json").write_text(json.dumps(record))

import json
import os
from pathlib import Path

import pytest

from toor_tf.cli.newest import model_or_newest, run_or_newest
from toor_tf.errors import ToorError
from toor_tf.serving.description import METADATA
from toor_tf.serving.versions import copy_version


def write(name, time, **content):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({"format_version": 1} | content))
    os.utime(path, (time, time))


def run(folder, time, export=None):
    write(f"{folder}/run.json", time, settings={}, location=str(Path(folder).absolute()))
    if export:
        write(f"{folder}/result.json", time + 1, export=str(Path(export).absolute()))
        write(f"{export}/saved_model.pb", time)
        write(f"{export}/{METADATA}", time)


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("runs/z-old", 100, "saved_models/z-old/1")
    run("runs/a-new", 200, "saved_models/a-new/1")
    run("runs/unfinished", 300)


def test_the_newest_is_taken_and_named(caplog):
    caplog.set_level("INFO", "toor_tf")
    assert run_or_newest(None, finished=False) == Path("runs/unfinished")
    assert run_or_newest(None, finished=True) == Path("runs/a-new")
    assert model_or_newest(None) == Path("saved_models/a-new/1")
    assert all(str(Path(name)) in caplog.text for name in ("runs/unfinished", "saved_models/a-new/1"))
    assert run_or_newest("runs/z-old", finished=True) == Path("runs/z-old")


def test_folders_that_the_user_named_count_too():
    run("mine", 400, "elsewhere/model/3")
    assert run_or_newest(None, finished=True) == Path("mine")
    assert model_or_newest(None) == Path("elsewhere/model/3")


def test_a_run_folder_stands_for_its_model():
    assert model_or_newest("runs/z-old") == Path("saved_models/z-old/1").absolute()
    with pytest.raises(ToorError, match="export is not there"):
        model_or_newest("runs/unfinished")


def test_a_model_is_copied_as_the_next_version():
    copy = copy_version(Path(__file__).parents[1] / "stored/format-1/model/1", Path("saved_models/a-new"))
    assert copy == Path("saved_models/a-new/2") and (copy / METADATA).exists()
    with pytest.raises(ToorError, match="inside the model"):
        copy_version(copy, copy / "within")

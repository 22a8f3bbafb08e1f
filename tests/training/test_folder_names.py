"""Any local folder name works, and a URL is refused."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest

import toor_tf
from toor_tf.config.local_paths import refuse_urls
from toor_tf.errors import ToorError
from toor_tf.serving.run_export import export_run
from toor_tf.serving.trained_classifier import TrainedClassifier
from toor_tf.storage.checkpoints import Checkpoint, Checkpoints

URL = "gs://bucket/name"


def saved_and_loaded(folder):
    Checkpoints(folder).save(Checkpoint(3, {"best/0": np.arange(4)}, {}))
    return Checkpoints(folder).load_newest().arrays["best/0"].tolist()


@pytest.mark.parametrize("name", ["a [1]", "a[", "a*", "a?", "a\\b"])
def test_a_checkpoint_loads_under_any_name(tmp_path, name):
    assert saved_and_loaded(tmp_path / name) == [0, 1, 2, 3]
    assert (tmp_path / name / "step-000000003/state.json").exists()


def test_it_loads_without_links_and_with_brackets_in_the_temporary_folder(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    (tmp_path / "[t]").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "[t]"))
    monkeypatch.setattr(Path, "symlink_to", refuse)
    assert saved_and_loaded(tmp_path / "[1]") == [0, 1, 2, 3]


def test_a_run_trains_resumes_exports_and_loads_in_a_folder_with_brackets(train, tmp_path, caplog):
    quick = {"method": "supervised", "steps": 10}
    run = train("copy [1]*?/run", **quick)
    (run / "result.json").unlink()
    with caplog.at_level("INFO", "toor_tf"):
        train("copy [1]*?/run", **quick)
    assert "resum" in caplog.text.lower() and "damaged" not in caplog.text
    assert list((run / "tensorboard").glob("events.*"))
    version, _ = export_run(str(run), None)
    plain = TrainedClassifier(shutil.copytree(version, tmp_path / "plain"))
    pixels = np.full((1, plain.image_size, plain.image_size, 3), 90, np.uint8)
    np.testing.assert_array_equal(
        TrainedClassifier(version).serve(pixels)["probabilities"], plain.serve(pixels)["probabilities"]
    )


@pytest.mark.parametrize(
    ("flag", "call"),
    [
        ("run_dir", lambda: toor_tf.train_classifier(run_dir=URL)),
        ("export_dir", lambda: toor_tf.train_classifier(export_dir=Path(URL))),
        ("cache_dir", lambda: toor_tf.train_classifier(cache_dir=URL)),
        ("run_dir", lambda: export_run(URL, None)),
        ("export_dir", lambda: export_run("run", URL)),
    ],
)
def test_a_url_is_refused_before_any_work(tmp_path, monkeypatch, flag, call):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ToorError, match=f"--{flag}=gs:.* is a URL"):
        call()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("line", "flag"),
    [
        ("train", "export_dir"),
        ("export", "run_dir"),
        ("predict --model=m --images=i", "output"),
        ("predict --model=m --images=i", "sort_into"),
        ("evaluate --model=m --images=i", "output"),
        ("experiment pipeline.yaml", "output_dir"),
    ],
)
def test_the_commands_refuse_a_url(forked_commands, tmp_path, line, flag):
    done = forked_commands.run(*line.split(), cwd=tmp_path, **{flag: URL})
    assert done.returncode and f"--{flag}={URL} is a URL" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("path", ["C:/runs", "C:\\runs", "runs/12:30/a", "/data/gs:/a"])
def test_a_colon_alone_makes_no_url(path):
    refuse_urls(run_dir=path)


def test_export_model_refuses_a_url(build, lean, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ToorError, match="is a URL"):
        toor_tf.export_model(build(**lean), URL)
    assert not list(tmp_path.iterdir())

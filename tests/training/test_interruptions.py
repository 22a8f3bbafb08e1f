"""Kills, signals, damage and failures, against one unbroken run."""

import errno
import logging
import re
import shutil
import signal
import time

import pytest

from toor_tf.errors import Interrupted, ToorError
from toor_tf.paper.supervised import Supervised
from toor_tf.serving.run_export import export_run
from toor_tf.storage import atomic
from toor_tf.storage.checkpoints import Checkpoints
from toor_tf.storage.run_folder import RunFolder
from toor_tf.training import scratch_run


def newest_step(run):
    return max((int(path.name[5:]) for path in run.glob("checkpoints/step-*")), default=0)


def test_signals_kills_and_damage_end_in_the_unbroken_result(
    tiny, lean, commands, forked_commands, assert_same_run, result_of, tmp_path
):
    flags = tiny | {
        "backbone": lean["backbone"],
        "steps": 250,
        "eval_every": 47,
        "pretrain_steps": 60,
        "precision": "auto",
        "threads": 2,
        "cwd": tmp_path,
    }
    unbroken = commands.run("train", run_dir="unbroken", export_dir="unbroken-export", **flags)
    assert (unbroken.returncode, unbroken.stderr) == (0, "")
    assert "500 (250 of known classes, 250 of unknown)" in unbroken.stdout
    assert "\r" not in unbroken.stdout

    run, flags = tmp_path / "run", flags | {"run_dir": "run", "export_dir": "export"}
    for number in (signal.SIGINT, signal.SIGKILL):
        before, process = newest_step(run), forked_commands.start("train", **flags)
        while newest_step(run) == before:
            assert process.poll() is None, process.communicate()
            time.sleep(0.01)
        time.sleep(0.1)
        process.send_signal(number)
        outcome = forked_commands.finish(process)
        if number != signal.SIGKILL:
            assert outcome.returncode == 128 + number
            assert (
                outcome.stderr == f"Stopped and saved at step {newest_step(run)}. The same command resumes.\n"
            )
    assert not (run / "result.json").exists()

    assert (export_run(run, tmp_path / "early")[0] / "saved_model.pb").exists()

    damaged = max(run.glob("checkpoints/step-*/variables.data*"))
    damaged.write_bytes(damaged.read_bytes()[::-1])
    resumed = forked_commands.run("train", "--flagfile=run/flags.cfg", cwd=tmp_path)
    assert resumed.returncode == 0
    assert "damaged checkpoint" in resumed.stderr
    assert "Resuming from step" in resumed.stdout
    assert_same_run(tmp_path / "unbroken", run)
    assert result_of(run)["test_accuracy"] == result_of(tmp_path / "unbroken")["test_accuracy"]


QUICK = {"method": "supervised", "steps": 30, "eval_every": 10}


def test_a_run_folder_belongs_to_one_run_and_one_process(train, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:  # Dies between its export and its result.
        patch.setattr(scratch_run, "save_review", lambda *_, **__: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            train(**QUICK)
    run = train(**QUICK)
    assert [path.name for path in (tmp_path / "run-export").iterdir()] == ["1"]

    def files():
        times = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("[!.]*") if path.is_file()}
        # Its time says which run was last asked for.
        return times | {run / "result.json": (run / "result.json").read_bytes()}

    before = files()
    train(**QUICK)
    with pytest.raises(ToorError, match=r"--zeta is 0\.5 there and 0\.25 here;.* unlabeled images differ"):
        train(zeta=0.25, **QUICK)
    with RunFolder(run).locked(), pytest.raises(ToorError, match="Another process is using"):
        train(**QUICK)
    assert files() == before

    shutil.copytree(run, tmp_path / "future")
    for path in (tmp_path / "future").glob("checkpoints/*/checksums.json"):
        path.write_text('{"format_version": 99}')
    with pytest.raises(ToorError, match="Upgrade toor_tf"):
        Checkpoints(tmp_path / "future/checkpoints").load_newest()


def test_a_run_of_days_says_so_at_its_start(train, tmp_path, monkeypatch, caplog):
    def interrupt(record):
        signal.raise_signal(signal.SIGTERM)
        return True

    monkeypatch.setattr(logging.getLogger("toor_tf.training.loop"), "filters", [interrupt])
    with pytest.raises(Interrupted) as stop:
        train(method="supervised", steps=10**9, eval_every=10**4)
    assert stop.value.signal_number == signal.SIGTERM
    assert re.search(r"roughly [\d.]+ days.*--steps.*--recipe=transfer", caplog.text, re.DOTALL)
    assert newest_step(tmp_path / "run") <= 20


def test_a_non_finite_loss_stops_and_keeps_the_last_good_checkpoint(train, tmp_path, monkeypatch):
    objective = Supervised.objective

    def poisoned(self, batch):
        return {name: loss / (25 / 30 - self.done()) ** 0.5 for name, loss in objective(self, batch).items()}

    monkeypatch.setattr(Supervised, "objective", poisoned)
    with pytest.raises(ToorError, match="not finite"):
        train(**QUICK)
    assert Checkpoints(tmp_path / "run/checkpoints").load_newest().step == 20
    assert not (tmp_path / "run/result.json").exists()


def test_a_full_disk_stops_and_keeps_the_last_good_checkpoint(train, tmp_path, monkeypatch):
    write_text = atomic.write_text

    def filling(target, text):
        if "step-000000020" in str(target):
            raise OSError(errno.ENOSPC, "No space left on device")
        write_text(target, text)

    monkeypatch.setattr(atomic, "write_text", filling)
    with pytest.raises(ToorError, match=r"(?s)No space left.*step-000000010, is kept"):
        train(**QUICK)
    assert [path.name for path in (tmp_path / "run/checkpoints").iterdir()] == ["step-000000010"]

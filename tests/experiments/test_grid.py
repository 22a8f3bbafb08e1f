import json
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import filelock
import pytest

from toor_tf.errors import Interrupted, ToorError
from toor_tf.training.experiments.grid import Grid


def tries(run):
    path = run.result_file.with_name("tries")
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def test_goes_on_past_a_failure_then_retries_only_that(load, stand_in, tmp_path, caplog):
    grid = Grid(load("rows: {Bad: {method: ds3l}, Good: {method: toor}}", steps=50), tmp_path)
    bad, good = grid.runs
    with pytest.raises(ToorError, match=r"1 of 2 runs failed.*\n  Bad / seed 0: see"):
        grid.train(stand_in)
    assert "out of memory" in caplog.text
    assert "out of memory" in bad.log.read_text()
    assert (bad.state, good.state) == ("started", "finished")
    assert "Finished runs: 1 of 2" in (tmp_path / "demo.md").read_text(encoding="utf-8")
    grid.train(stand_in)
    assert (len(tries(bad)), len(tries(good))) == (2, 1)
    assert tries(good)[0]["steps"] == "50"


def test_a_clean_exit_without_a_result_is_a_failure(load, tmp_path):
    with pytest.raises(ToorError, match="1 of 1 runs failed"):
        Grid(load("rows: {A: {}}"), tmp_path).train([sys.executable, "-Sc", "pass"])


@pytest.mark.skipif(os.name == "nt", reason="POSIX signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_lets_the_run_save_and_starts_no_other(load, stand_in, tmp_path, number):
    grid = Grid(load("rows: {A: {method: mtcf}, B: {method: uasd}}", steps=int(number)), tmp_path)
    handler = signal.getsignal(number)
    with pytest.raises(Interrupted) as caught:
        grid.train(stand_in)
    assert caught.value.signal_number == number
    assert grid.runs[0].result_file.with_name("saved").exists()
    assert [run.state for run in grid.runs] == ["started", "new"]
    assert signal.getsignal(number) == handler
    grid.train(stand_in)
    assert [run.state for run in grid.runs] == ["finished", "finished"]


def test_a_shard_trains_its_own_runs_and_tabulates_all(load, stand_in, tmp_path):
    pipeline = load("seeds: [0, 1, 2]\nrows: {A: {method: toor}}")
    Grid(pipeline, tmp_path, "1/2").train(stand_in)
    assert "60.00 ± 14.14 (n=2)" in (tmp_path / "demo.md").read_text(encoding="utf-8")
    Grid(pipeline, tmp_path, "2/2").train(stand_in)
    assert "60.00 ± 10.00 (n=3)" in (tmp_path / "demo.md").read_text(encoding="utf-8")


def test_tables_can_be_written_at_the_same_time(load, tmp_path):
    grid = Grid(load("rows: {A: {}}"), tmp_path)
    with ThreadPoolExecutor() as pool:
        list(pool.map(Grid.tabulate, [grid] * 3))
    assert "Finished runs: 0 of 1" in (tmp_path / "demo.md").read_text(encoding="utf-8")


def test_a_run_that_another_process_holds_is_left_to_it(load, stand_in, tmp_path):
    grid = Grid(load("seeds: [0, 1]\nrows: {A: {method: toor}}"), tmp_path)
    with filelock.FileLock(tmp_path / "logs" / f".{grid.runs[0].name}.lock"):
        grid.train(stand_in)
    assert [len(tries(run)) for run in grid.runs] == [0, 1]


def test_a_damaged_result_is_left_out_and_reported(load, finish, stand_in, tmp_path):
    grid = Grid(load("seeds: [0, 1]\nrows: {A: {method: toor}}"), tmp_path)
    finish(grid.runs[0])
    grid.runs[0].result_file.write_text("{")
    with pytest.raises(ToorError, match="delete the unreadable"):
        grid.train(stand_in)
    assert "60.00 (n=1)" in (tmp_path / "demo.md").read_text(encoding="utf-8")


def test_a_finished_run_whose_images_have_changed_is_left_out(load, stand_in, tmp_path):
    grid = Grid(load("rows: {A: {method: supervised, labeled: photos}}"), tmp_path)
    grid.train(stand_in)
    with pytest.raises(ToorError, match="1 of 1 runs failed"):
        grid.train([sys.executable, "-Sc", "raise SystemExit('Error: the labeled images differ.')"])
    assert "Finished runs: 0 of 1" in (tmp_path / "demo.md").read_text(encoding="utf-8")

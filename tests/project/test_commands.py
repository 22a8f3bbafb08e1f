"""A season at the command line, with the commands that are printed, as they stand."""

import csv
import json
import re
import shlex
import shutil

import pytest


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_printed_commands_follow_the_answers(forked_commands, photos, tmp_path, monkeypatch):
    from toor_tf import Project

    for part in ("labeled", "pool"):
        shutil.copytree(photos.root / part, tmp_path / part)
    monkeypatch.chdir(tmp_path)
    truth = {
        path.replace(str(photos.root), str(tmp_path)): name for path, name in photos.say(photos.truth).items()
    }

    def run(name, *arguments, **flags):
        done = forked_commands.run(name, *arguments, cwd=tmp_path, **flags)
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    def sorted_as(name):
        return [path.parent.name for path in tmp_path.glob(f"sorted/*/{name}")]

    first = run("train", labeled="labeled", unlabeled="pool", **photos.settings)
    printed = {
        name: shlex.split(flags)
        for name, flags in re.findall(r"^  python -m toor_tf.(\w+) (.*)", first, re.M)
    }
    (first_run,) = tmp_path.glob("runs/*")
    run("sort", *printed["sort"])
    assert (
        sorted_as("005.png") == ["red"] and 'id="outdated" hidden' in (first_run / "report.html").read_text()
    )

    # The run's spreadsheet is a way into the project's checks.
    paths = [row["path"] for row in rows_of(first_run / "check_next.csv")]
    (first_run / "check_next.csv").write_text(
        "path,label\n" + "".join(f"{path},{truth[path]}\n" for path in paths[:30])
    )
    assert "sorted is outdated" in run("count", *printed["count"])
    project = Project(threads=1)
    assert project.counts()["checks"] == [30] * 3 and project.checks(3) == paths[30:33]
    assert (
        'id="outdated">' in (first_run / "report.html").read_text() and (first_run / "OUTDATED.txt").exists()
    )

    project.answer({path: truth[path] for path in project.checks(30)})
    project.answer({"site 10/005.png": "odd one"})
    project.rename("blue", "sky")
    assert "The model is outdated" in run("predict", images="pool", sort_into="sorted", output="sorted.csv")
    assert sorted_as("005.png") == ["odd one"] and not (tmp_path / "sorted/blue").exists()
    project.undo(), project.undo()

    assert "From 60 checks" in run("train", labeled="labeled", unlabeled="pool", threads=1)
    (second_run,) = set(tmp_path.glob("runs/*")) - {first_run}
    assert "The head is among the model's finds" in run("count", output="counts.csv")
    figures = ("class", "found", "estimate", "low", "high", "head_low", "tail_high")
    counts = project.counts()
    expected = [[str(counts[name][row]) for name in figures] for row in range(3)]
    for table in (tmp_path / "counts.csv", second_run / "counts.csv"):
        assert [[row[name] for name in figures] for row in rows_of(table)] == expected
    assert "rest on 60 checks" in (second_run / "report.html").read_text()

    # After an undo, the model of the present answers is the earlier one.
    project.answer({"site 10/005.png": "green"})
    project.train()
    project.undo()
    assert "finished already" in run("train", answers="answers.csv")
    output = run("predict", images="pool", sort_into="sorted", output="sorted.csv")
    assert (
        json.loads((second_run / "result.json").read_text())["export"].removeprefix(f"{tmp_path}/") in output
    )
    assert "outdated" not in output and sorted_as("005.png") == ["red"]
    assert "outdated" not in run("sort")

    # A run's report is about the run's pool, so the counts of another stay out of it.
    stored = {path: path.read_bytes() for path in tmp_path.glob("runs/*/counts.csv")}
    shutil.rmtree(tmp_path / "pool/site 2")
    assert "does not get these counts" in run("count", *printed["count"])
    assert stored == {path: path.read_bytes() for path in tmp_path.glob("runs/*/counts.csv")}


@pytest.mark.parametrize("name", ["sort", "count"])
def test_without_a_project_the_cure_is_named(commands, tmp_path, name):
    done = commands.run(name, cwd=tmp_path)
    assert (
        done.returncode == 1
        and "There is no project answers.csv" in done.stderr
        and not any(tmp_path.iterdir())
    )

"""Runs the walk-throughs in docs/ as they are written. tests/serving has the one on HTTP."""

import csv
import functools
import re
import shlex
import signal
from pathlib import Path

import pytest
from PIL import Image
from sklearn.metrics import f1_score

import toor_tf

DOCS = Path(__file__).parent.parent / "docs"
KINDS = {0: "badger", 1: "fox", 4: "unknown", 7: "unknown"}
SMALL = {"backbone": "efficientnet-lite0", "input_size": 64, "precision": "float32", "threads": 1}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


def rows_of(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def kind_of(path):
    return Path(path).stem.split("-")[0]


@pytest.fixture
def home(tmp_path, monkeypatch, digit_images):
    """The working folder, with digits for photos. A file's name starts with its true class."""
    images, digits = digit_images
    for digit, kind in KINDS.items():
        for place, image in enumerate(images[digits == digit][:30]):
            is_labeled = place < 10 and kind != "unknown"
            folder = (
                tmp_path / "photos" / (f"labeled/{kind}" if is_labeled else "pool" if place < 28 else "new")
            )
            folder.mkdir(parents=True, exist_ok=True)
            Image.fromarray(image).resize((32, 32)).save(folder / f"{kind}-{digit}-{place}.png")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_from_two_folders_to_sorted_images_and_counts(home, commands, forked_commands):
    lines = [shlex.split(block.removeprefix("toor ")) for block in blocks("walk-through-folders.md", "sh")]
    first, label, sort, count, second, sort_new = lines

    def run(line, by=forked_commands, **flags):
        outcome = by.run("__main__", *line, cwd=home, **flags)
        assert outcome.returncode == 0, outcome.stderr

    run(first, by=commands, **SMALL)
    (first_run,) = Path("runs").iterdir()
    assert (first_run / "report.html").exists() and len(rows_of(first_run / "pool.csv")) == 92

    page = commands.start("__main__", *label, "--nobrowser", cwd=home, port=0, **SMALL)
    try:
        assert any("http://127.0.0.1:" in line for line in page.stdout)
        # The page's own tests press its keys. A project writes the same file.
        project = toor_tf.Project("photos/labeled", "photos/pool", answers="answers.csv", **SMALL)
        answers = {path: kind_of(path) for path in project.suggest(20)}
        project.answer(answers)
        project.answer({path: kind_of(path) for path in project.checks(50)})
    finally:
        page.send_signal(signal.SIGINT)
        commands.finish(page)

    run(sort, by=commands)
    run(count)
    run(second)
    (second_run,) = set(Path("runs").iterdir()) - {first_run}
    sorted_as = {path.name: path.parent.name for path in Path("sorted").glob("*/*.png")}
    assert sorted_as == {row["image"]: row["answer"] for row in rows_of(second_run / "pool.csv")}
    assert {path: sorted_as[Path(path).name] for path in answers} == answers
    assert f1_score([*map(kind_of, sorted_as)], [*sorted_as.values()], average="macro") > 0.8

    counts = rows_of("counts.csv")
    assert [row["class"] for row in counts if int(row["low"]) <= 18 <= int(row["high"])] == ["badger", "fox"]

    run(sort_new)
    assert len(rows_of("new.csv")) == len(list(Path("sorted_new").glob("*/*.png"))) == 8


def test_from_python_on_ones_own_features(home, monkeypatch):
    monkeypatch.setattr(toor_tf, "embed", functools.partial(toor_tf.embed, **SMALL))
    names = {}
    for block in blocks("walk-through-features.md", "python"):
        exec(block, names)
    assert names["answered"].sum() == 30
    assert f1_score(names["truth_new"], names["predicted"], average="macro") > 0.8
    found = {path: answer for path, answer in names["found"].items() if Path(path).parent.name == "pool"}
    assert len(found) == 92
    assert f1_score([*map(kind_of, found)], [*found.values()], average="macro") > 0.6

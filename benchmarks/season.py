"""What a project costs late in a season, and whether its joined counts hold. The times need a quiet machine.

python benchmarks/season.py save
python benchmarks/season.py open SCRATCH --files=200000
python benchmarks/season.py sort SCRATCH --files=20000
python benchmarks/season.py intervals TASK_FOLDER...

save       saves single answers to a made-up pool of 200,000, of which 100,000 are answered.
open       opens a project with 1,000 answers and checks in a new process, after 1,000 files were added. Those
           go through DINOv2 first, which is timed apart. The others are small files with made-up features.
sort       runs the sort command on such a project, and again after 100 answers that contradict the model.
intervals  cuts each task's pool into three batches of other sizes and mixtures, which join the project in
           turn and get unequal checks. A task folder is as in live_labeling.py.
"""

import argparse
import csv
import logging
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from live_labeling import CLASSES, KINDS, LABELS_PER_CLASS, MadeUpRows, made_up_project, report
from PIL import Image

import toor_tf
from toor_tf.config.backbones import DINOV2
from toor_tf.config.settings import Settings
from toor_tf.frozen.embedding.cache import cache_of
from toor_tf.frozen.preparation import read_files
from toor_tf.networks.pretrained.spec import EncoderSpec, feature_parts

SETTINGS = {"backbone": DINOV2, "image_size": 32, "input_size": 224, "precision": "float32"}
BATCHES = ((0.5, 100), (0.35, 35), (0.15, 15))  # Each one's share of the pool, and its checks.


def time_saving() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        workspace, truth = made_up_project(200_000, Path(scratch, "answers.csv"))
        names, answers = [name if name in CLASSES else "unknown" for name in truth], workspace.answers
        answers.answer(dict(enumerate(names[:100_000])))
        workspace.made.record("sort", Path(scratch), workspace.made.state())
        for title, images in (("a new answer", range(100_000, 100_030)), ("a changed answer", range(30))):
            seconds = []
            for image in images:
                started = time.perf_counter()
                answers.answer({image: "a" if names[image] == "b" else "b"})
                seconds.append(time.perf_counter() - started)
            report(f"Saving {title}, with 100,000 stored", seconds)


def write_files(paths: list[Path], seed: int) -> None:
    random = np.random.default_rng(seed)
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(random.integers(0, 256, (4, 4, 3), np.uint8)).resize((32, 32)).save(path, quality=90)


def made_project(folder: Path, count: int) -> toor_tf.Project:
    """The files and their features are made once, and the project afresh."""
    labels, kinds = (
        np.repeat(np.arange(len(CLASSES)), LABELS_PER_CLASS),
        np.random.default_rng(1).integers(KINDS, size=count),
    )
    paths = [folder / f"labeled/{CLASSES[label]}/{row}.jpg" for row, label in enumerate(labels)]
    paths += [folder / f"pool/{row // 1000:03}/{row}.jpg" for row in range(count)]
    settings = Settings(**SETTINGS, cache_dir=folder / "cache", flip_averaging=False)
    if not (folder / "complete").exists():
        write_files(paths, 0)
        digests, spec = read_files(list(map(str, paths)), settings).digests(), settings.pick(EncoderSpec)
        rows, cache = (
            MadeUpRows(np.append(labels, kinds), sum(feature_parts(spec)), 2),
            cache_of(spec, settings.cache_dir),
        )
        for start in range(0, len(paths), 4096):
            cache.add(digests[start : start + 4096], rows[start : start + 4096].astype(cache.dtype))
        (folder / "complete").touch()
    for made in (".answers.csv.project", "sorted", "pool/new"):
        shutil.rmtree(folder / made, ignore_errors=True)
    (folder / "answers.csv").unlink(missing_ok=True)
    project = toor_tf.Project(
        folder / "labeled", folder / "pool", folder / "answers.csv", **SETTINGS, cache_dir=folder / "cache"
    )
    truth = {
        str(path): CLASSES[kind] if kind < len(CLASSES) else "unknown"
        for path, kind in zip(paths[len(labels) :], kinds, strict=True)
    }
    project.answer({path: truth[path] for path in project.checks(1000)})
    return project


def timed(title: str, folder: Path, *arguments: str) -> None:
    started = time.perf_counter()
    process = subprocess.Popen([sys.executable, *arguments], cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert not status, f"{title} failed."
    print(
        f"{title}: {time.perf_counter() - started:.1f} s, {usage.ru_maxrss * 1024 / 1e9:.2f} GB", flush=True
    )


def time_opening(folder: Path, count: int) -> None:
    # In a process of its own, since a child's peak memory would count that of its parent.
    timed("Making the project", Path(), __file__, "make", str(folder.parent), f"--files={count}")
    code = "import toor_tf; project = toor_tf.Project()"
    timed("Opening it unchanged", folder, "-c", code)
    write_files([folder / f"pool/new/{row}.jpg" for row in range(1000)], time.time_ns())
    timed(
        "Embedding 1,000 new files",
        folder,
        "-c",
        f"import toor_tf; toor_tf.embed('pool/new', cache_dir='cache', **{SETTINGS})",
    )
    timed("Opening it with them", folder, "-c", code)
    write_files([folder / f"pool/new/{row}.jpg" for row in range(1000, 2000)], time.time_ns())
    timed(
        "Opening it with 1,000 more, embedding them, and the first suggestions",
        folder,
        "-c",
        f"{code}; project.suggest()",
    )


def time_sorting(folder: Path, count: int) -> None:
    def copies() -> dict[Path, tuple[int, int]]:
        return {path: (path.stat().st_ino, path.stat().st_ctime_ns) for path in folder.glob("sorted/*/*")}

    project = made_project(folder, count)
    timed("The first sort", folder, "-m", "toor_tf.sort")
    before, verdicts = copies(), project.pool_table()["answer"]
    project.answer(dict.fromkeys(project.found("a")[-100:], "unknown"))
    timed("Sorting again after 100 answers", folder, "-m", "toor_tf.sort")
    changed = np.sum(np.not_equal(verdicts, project.pool_table()["answer"]))
    print(f"{changed} verdicts changed, and {len(copies().items() - before.items())} copies were touched.")


def hold_rate(task: Path, rounds: int) -> tuple[list[bool], list[float]]:
    with (task / "unlabeled.csv").open(encoding="utf-8", newline="") as file:
        truth = {row["path"]: row["label"] for row in csv.DictReader(file)}
    paths, kinds = np.array(list(truth)), np.unique(list(truth.values()), return_inverse=True)[1]
    held, widths = [], []
    for seed in range(rounds):
        random = np.random.default_rng(seed)
        # Each kind leans towards an earlier or a later batch, as species do over a season.
        order = paths[np.argsort(random.normal(size=len(paths)) + random.normal(size=kinds.max() + 1)[kinds])]
        batches = np.split(order, np.cumsum([int(share * len(order)) for share, _ in BATCHES])[:-1])
        with tempfile.TemporaryDirectory() as scratch:
            pools = [Path(scratch, f"batch{number}.csv") for number in range(len(batches))]
            for number, (batch, (_, checks)) in enumerate(zip(batches, BATCHES, strict=True)):
                with pools[number].open("w", newline="") as file:
                    csv.writer(file).writerows(zip(["path", *batch]))
                project = toor_tf.Project(
                    task / "labeled.csv", pools[: number + 1], Path(scratch, "answers.csv"), seed=seed
                )
                members = set(batch)
                asked = [path for path in project.checks(3000) if path in members][:checks]
                project.answer(
                    {path: truth[path] if truth[path] in project.classes else "unknown" for path in asked}
                )
            counts = project.counts()
        for name, low, high in zip(counts["class"], counts["low"], counts["high"], strict=True):
            true = list(truth.values()).count(name)
            held.append(low <= true <= high)
            widths.append((high - low) / max(true, 1))
    return held, widths


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("measure", choices=("save", "open", "sort", "intervals", "make"))
    parser.add_argument("folders", type=Path, nargs="*")
    parser.add_argument("--files", type=int, default=20_000)
    parser.add_argument("--rounds", type=int, default=10)
    flags = parser.parse_args()
    logging.getLogger("toor_tf").setLevel(logging.ERROR)
    if flags.measure == "save":
        time_saving()
    elif flags.measure == "intervals":
        everything = []
        for task in flags.folders:
            held, widths = hold_rate(task.absolute(), flags.rounds)
            everything += held
            print(
                f"{task.name}: {np.mean(held):.1%} of {len(held)} hold; median width "
                f"{np.median(widths):.2f} counts",
                flush=True,
            )
        print(f"All: {np.mean(everything):.1%} of {len(everything)}")
    else:
        measure = {"open": time_opening, "sort": time_sorting, "make": made_project}[flags.measure]
        measure(flags.folders[0].absolute() / str(flags.files), flags.files)


if __name__ == "__main__":
    main()

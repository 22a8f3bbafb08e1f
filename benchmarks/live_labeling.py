"""How long the labeling page makes a person wait. Needs a quiet machine.

    python benchmarks/live_labeling.py start TASK_FOLDER
    python benchmarks/live_labeling.py rounds TASK_FOLDER
    python benchmarks/live_labeling.py rounds --rows=5000
    python benchmarks/live_labeling.py rounds --rows=200000

A task folder has labeled.csv, and an unlabeled.csv whose true classes give the answers. `start` times the
command from its start to the first suggested picture, with a full cache. `rounds` sends the page's own
requests: it saves ten answers at once and waits for the new ranking. It then times single answers, and each
view's request, while the solver is busy. With --rows the pool is made-up features as wide as DINOv2's, in six
classes among fourteen other kinds.
"""

import argparse
import csv
import json
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from toor_tf.config.backbones import DINOV2
from toor_tf.config.recipes.recipe import DataFacts
from toor_tf.config.resolution import resolve, with_data_defaults
from toor_tf.config.settings import Settings
from toor_tf.frozen.embedded_task import EmbeddedTask
from toor_tf.frozen.solver.index import build_index
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.sources.options import FileOptions
from toor_tf.inputs.task import LabeledSet, Task, TrainingData
from toor_tf.networks.pretrained.spec import EncoderSpec, feature_parts
from toor_tf.project.archive import Archive
from toor_tf.project.opening import checked_settings, open_answers, open_workspace
from toor_tf.project.page.server import PageServer
from toor_tf.project.page.session import Session
from toor_tf.project.workspace import Workspace

CLASSES, KINDS, LABELS_PER_CLASS = tuple("abcdef"), 20, 10
OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def request(address: str, path: str, body: Any = None) -> Any:
    url = f"{address.replace('?token=', '')}/{path}"
    data = None if body is None else json.dumps(body).encode()
    with OPENER.open(urllib.request.Request(url, data, {"Content-Type": "application/json"})) as response:
        content = response.read()
        return json.loads(content) if response.headers.get_content_type() == "application/json" else content


def wait_for_ranking(address: str) -> dict[str, Any]:
    while not (state := request(address, "state"))["ready"] or state["ranking"]:
        assert not state["problem"], state["problem"]
        time.sleep(0.02)
    return state


def time_start(task: Path, scratch: Path, repeats: int) -> None:
    line = [sys.executable, "-m", "toor_tf.label", "--port=0", "--nobrowser", f"--answers={scratch}/a.csv"]
    line += [f"--{part}={task / part}.csv" for part in ("labeled", "unlabeled")]
    seconds, loaded_tensorflow = [], False
    for _ in range(1 + repeats):  # The first start fills the cache.
        started = time.perf_counter()
        with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as process:
            try:
                address = process.stdout.readline().split()[-1]
                wait_for_ranking(address)
                request(address, f"pictures/large/{request(address, 'suggestions')['images'][0]['id']}")
                seconds.append(time.perf_counter() - started)
                if len(seconds) > 1 and sys.platform == "linux":
                    loaded_tensorflow |= "libtensorflow" in Path(f"/proc/{process.pid}/maps").read_text()
            finally:
                process.terminate()
    report("From the command to a usable page", seconds[1:])
    if sys.platform == "linux":
        print("TensorFlow was", "loaded." if loaded_tensorflow else "not loaded.")


class MadeUpRows:
    """Rows that are computed when they are read, since 200,000 of them would take gigabytes."""

    def __init__(self, kinds: np.ndarray, width: int, seed: int) -> None:
        shared, own = np.random.default_rng(0), np.random.default_rng(seed)
        centres = shared.normal(size=(KINDS, 96)).astype(np.float32)
        self._mixing = shared.normal(size=(96, width)).astype(np.float32)
        self._noise = 4 * shared.standard_normal((4096, width), np.float32)
        self._latent = 0.45 * centres[kinds] + own.standard_normal((len(kinds), 96), np.float32)
        self._noise_rows = own.integers(len(self._noise), size=len(kinds))
        self.shape = (len(kinds), width)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Any) -> np.ndarray:
        return self._latent[rows] @ self._mixing + self._noise[self._noise_rows[rows]]


def blank_images(part: str, count: int, first: int) -> ImageSet:
    names = [f"site {row % 12}/{row}.jpg" for row in range(count)]
    paths = [os.sep + part + os.sep + name.replace("/", os.sep) for name in names]
    pixels = np.zeros((1, 8, 8, 3), np.uint8)
    return ImageSet(
        pixels, np.zeros(count, int), names, np.arange(first, first + count, dtype=np.uint64), paths
    )


def made_up_project(rows: int, answers: Path) -> tuple[Workspace, list[str]]:
    labels = np.repeat(np.arange(len(CLASSES)), LABELS_PER_CLASS)
    kinds = np.random.default_rng(1).integers(KINDS, size=rows)
    labeled = LabeledSet(blank_images("labeled", len(labels), rows + 1), labels)
    data = TrainingData(CLASSES, labeled, blank_images("pool", rows, 1), labeled.subset(np.arange(0)))
    given = Settings(labeled=answers.parent, unlabeled=answers.parent, answers=answers, backbone=DINOV2)
    facts = DataFacts(len(labels), rows, 224, mirror_symmetric=True, num_classes=len(CLASSES))
    settings = resolve(with_data_defaults(given), facts)
    parts = feature_parts(settings.pick(EncoderSpec))
    own, pool = MadeUpRows(labels, sum(parts), 2)[:], MadeUpRows(kinds, sum(parts), 3)
    embeddings = {"labeled": own, "pool": pool, "validation": own[:0]}
    embedded = EmbeddedTask(settings, data, embeddings, build_index(pool, own, parts))
    truth = [CLASSES[kind] if kind < len(CLASSES) else "other" for kind in kinds.tolist()]
    opened = open_answers(answers, data, settings.pick(FileOptions))
    archive = Archive(opened, "made up", lambda images: pool[images.digests() - 1].astype(np.float16))
    workspace = Workspace(given, settings, Task(data), opened, archive)
    workspace._embedded = embedded
    return workspace, truth


def real_project(task: Path, answers: Path) -> tuple[Workspace, list[str]]:
    given = Settings(labeled=task / "labeled.csv", unlabeled=task / "unlabeled.csv", answers=answers)
    workspace = open_workspace(checked_settings(given))
    with (task / "unlabeled.csv").open(encoding="utf-8", newline="") as file:
        truth = [row["label"] for row in csv.DictReader(file)]
    assert len(truth) == workspace.catalogue.pool_size
    return workspace, truth


def time_rounds(workspace: Workspace, truth: list[str], repeats: int) -> None:
    session, seconds = Session(), defaultdict(list)
    session.open(lambda: workspace)
    threading.Thread(target=session.keep_ranking, daemon=True).start()
    address = PageServer(session, 0).address
    classes = [each["name"] for each in wait_for_ranking(address)["classes"]]
    print(f"A pool of {len(truth):,} images, and {len(classes)} classes.")

    def timed(title: str, work: Callable[..., Any], *arguments: Any) -> Any:
        started = time.perf_counter()
        result = work(*arguments)
        seconds[title].append(time.perf_counter() - started)
        return result

    def answer(images: list[dict[str, Any]]) -> None:
        names = [(each["id"], truth[each["id"]]) for each in images]
        pairs = [(image, name if name in classes else "unknown", None) for image, name in names]
        request(address, "answers", {"answers": pairs, "new": []})

    def answer_and_wait(images: list[dict[str, Any]]) -> None:
        answer(images)
        wait_for_ranking(address)

    for _ in range(repeats):
        images = request(address, "suggestions?count=10")["images"]
        timed("From ten answers to the new ranking", answer_and_wait, images)
    for image in timed("The next suggestions", request, address, "suggestions?count=30")["images"]:
        timed("Saving one answer while the solver runs", answer, [image])
    wait_for_ranking(address)
    timed("Drawing the checks", request, address, "checks/begin", {"afresh": True})
    for _ in range(5):
        answer(timed("The next screenful of checks", request, address, "checks")["images"])
    wait_for_ranking(address)
    for name in classes:
        timed("A screenful", request, address, f"class?name={quote(name)}&stop=cut")
    views = {"The groups": "groups", "More like this": "similar/0", "The doubts": "doubts"}
    for title, path in (views | {"The counts": "counts", "The counts by folder": "counts?by=folder"}).items():
        timed(title, request, address, path)
    session.stop()
    for title, times in seconds.items():
        report(title, times)


def report(title: str, seconds: list[float]) -> None:
    print(
        f"{title}: {statistics.median(seconds):.3f} s (median of {len(seconds)}; at most {max(seconds):.3f})"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("measure", choices=("start", "rounds"))
    parser.add_argument("task", type=Path, nargs="?")
    parser.add_argument("--rows", type=int, help="The size of a made-up pool, in place of a task.")
    parser.add_argument("--repeats", type=int, default=9)
    arguments = parser.parse_args()
    if bool(arguments.task) == bool(arguments.rows) or (arguments.measure == "start" and arguments.rows):
        parser.error("Give a task folder or, for rounds only, --rows.")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        answers = Path(scratch, "answers.csv")
        if arguments.measure == "start":
            time_start(arguments.task, Path(scratch), arguments.repeats)
        elif arguments.task:
            time_rounds(*real_project(arguments.task, answers), arguments.repeats)
        else:
            time_rounds(*made_up_project(arguments.rows, answers), arguments.repeats)


if __name__ == "__main__":
    main()

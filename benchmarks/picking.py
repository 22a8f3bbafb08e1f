"""Picks a task's labels again, in the ways that people pick them.

    python benchmarks/picking.py OUTPUT_FOLDER TASK_FOLDER...

embedded_tasks.py describes the folders, whose labels were drawn at random. Each gives a folder TASK-WAY-SEED
for each way below. The labeled and the pool images are put together, as many labels are picked from each
class as it had, and the rest is the pool. The withheld images stay the same.

    random  The task as it is.
    clear   From the quarter of the class that a ridge classifier on all true classes is surest of.
    alike   One image, and those of its class that are nearest to it in a colour thumbnail of 4 x 4 pixels.
    source  From as few photographers or video tracks as it takes. Only for sets whose files are named
            SOURCE_NUMBER, with several images from one source.
"""

import csv
import functools
import shutil
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from embedded_tasks import EmbeddedTask, embedded_tasks, name_and_seed, rows_of
from PIL import Image
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import KFold
from sklearn.preprocessing import normalize

WAYS = ("random", "clear", "alike", "source")


def margins(last_layer: np.ndarray, names: np.ndarray) -> np.ndarray:
    """How far each image's true class leads the best other one, by cross-validation."""
    rows, result = normalize(last_layer - last_layer.mean(0)), np.zeros(len(names))
    for fitted, held in KFold(5, shuffle=True, random_state=0).split(rows):
        model = RidgeClassifier().fit(rows[fitted], names[fitted])
        scores = model.decision_function(rows[held])
        scores = np.column_stack([-scores, scores]) if scores.ndim == 1 else scores
        is_true = model.classes_ == names[held, None]
        result[held] = np.where(is_true, scores, -2).max(1) - np.where(is_true, -2, scores).max(1)
    return result


@functools.cache
def thumbnail(path: str) -> np.ndarray:
    with Image.open(path) as image:
        return np.asarray(image.convert("RGB").resize((4, 4), Image.Resampling.BOX), float).ravel()


def source_of(path: str) -> str:
    return Path(path).stem.rpartition("_")[0]


def has_sources(paths: np.ndarray) -> bool:
    return 1 < len(set(map(source_of, paths))) < len(paths) / 2


def pick(way: str, paths: np.ndarray, margin: np.ndarray, count: int, random: np.random.Generator):
    """The places of `count` among one class's images."""
    shuffled = random.permutation(len(paths))
    if way == "clear":
        return random.permutation(np.argsort(-margin)[: max(len(paths) // 4, count)])[:count]
    if way == "alike":
        colours = np.array([thumbnail(path) for path in paths])
        return np.argsort(np.linalg.norm(colours - colours[shuffled[0]], axis=1), kind="stable")[:count]
    if way == "source":
        sources = np.array([source_of(path) for path in paths[shuffled]])
        sizes = Counter(sources)
        order = sorted(random.permutation(list(sizes)), key=lambda source: -min(sizes[source], count))
        return np.concatenate([shuffled[sources == source] for source in order])[:count]
    return shuffled[:count]


def write_ways(folder: Path, task: EmbeddedTask, output: Path) -> None:
    rows = np.array(rows_of(folder, "labeled") + rows_of(folder, "unlabeled"))
    paths, names = rows.T
    last_layer = np.vstack([task.labeled, task.pool], dtype=np.float32)[:, -task.parts[-1] :]
    margin, counts = margins(last_layer, names), Counter(names[: len(task.labels)])
    for way in WAYS if has_sources(paths) else WAYS[:-1]:
        target = output / f"{name_and_seed(folder)[0]}-{way}-{task.seed}"
        shutil.copytree(folder, target, dirs_exist_ok=True)
        if way == "random":
            continue
        random, picked = np.random.default_rng(task.seed), []
        for name, count in counts.items():
            members = np.flatnonzero(names == name)
            picked += members[pick(way, paths[members], margin[members], count, random)].tolist()
        parts = {"labeled": rows[picked], "unlabeled": random.permutation(np.delete(rows, picked, 0))}
        for part, chosen in parts.items():
            with (target / f"{part}.csv").open("w", newline="") as file:
                csv.writer(file).writerows([("path", "label"), *chosen])


if __name__ == "__main__":
    for folder, task in embedded_tasks([Path(folder) for folder in sys.argv[2:]]):
        write_ways(folder, task, Path(sys.argv[1]))

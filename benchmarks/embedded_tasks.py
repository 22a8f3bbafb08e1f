"""Tasks as embeddings, for the benchmarks that score the transfer recipe's solver without whole runs.

A task is a folder named TASK-SEED-..., with labeled.csv, test.csv, and unlabeled.csv with the pool's true
classes. The paths in them are absolute and end in CLASS/FILE. Tasks that draw on one set of images are
embedded together, at the size that the default gives that set, through the usual cache.
"""

import csv
import json
import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

os.environ["TF_CPP_MIN_LOG_LEVEL"] = "3"

import numpy as np
from sklearn.metrics import f1_score

from toor_tf.config.backbones import DINOV2
from toor_tf.config.image_size import default_image_size
from toor_tf.config.settings import Settings
from toor_tf.embedding.embed import embed
from toor_tf.inputs.answer_words import UNKNOWN
from toor_tf.inputs.files.decoding import typical_side
from toor_tf.inputs.files.image_loader import load_images
from toor_tf.inputs.files.listing import Listing
from toor_tf.networks.pretrained.spec import EncoderSpec, feature_parts
from toor_tf.transfer.solver.solve import Problem

PARTS = ("labeled", "unlabeled", "test")


class EmbeddedTask(NamedTuple):
    problem: Problem
    seed: int
    truth: np.ndarray  # Of the pool: a class, or UNKNOWN.
    true_names: np.ndarray
    test: np.ndarray
    test_labels: np.ndarray


def _rows(folder: Path, part: str) -> list[list[str]]:
    with (folder / f"{part}.csv").open(newline="") as file:
        return list(csv.reader(file))[1:]


def images_and_spec(paths: list[str]) -> tuple:
    size = default_image_size(Settings(recipe="transfer", labeled="."), typical_side(paths))
    listing = Listing(paths, paths, None, os.path.commonpath(paths))
    images = load_images(listing, size, cache_dir=None, description="Reading").images
    return images, EncoderSpec(DINOV2, None, size, max(size, 154), "float32")


def embedded_tasks(folders: list[Path]) -> Iterator[tuple[Path, EmbeddedTask]]:
    by_set = defaultdict(list)
    for folder in folders:
        by_set[Path(_rows(folder, "labeled")[0][0]).parents[1]].append(folder)
    for members in by_set.values():
        paths = sorted({path for folder in members for part in PARTS for path, _ in _rows(folder, part)})
        images, spec = images_and_spec(paths)
        embeddings = embed({"all": images}, spec)["all"][:]
        for folder in members:
            rows = [np.array(_rows(folder, part)).T for part in PARTS]
            numbers = {name: number for number, name in enumerate(sorted(set(rows[0][1])))}
            own, pool, test = (embeddings[np.searchsorted(paths, where)] for where, _ in rows)
            labels, truth, right = (np.array([numbers.get(n, UNKNOWN) for n in names]) for _, names in rows)
            problem = Problem(own, labels, pool, feature_parts(spec), len(numbers))
            yield (
                folder,
                EmbeddedTask(problem, int(_name_and_seed(folder)[1]), truth, rows[1][1], test, right),
            )


def _name_and_seed(folder: Path) -> tuple[str, str]:
    words = folder.name.split("-")
    place = next(place for place, word in enumerate(words) if word.isdigit())
    return "-".join(words[:place]), words[place]


def pool_f1(truth: np.ndarray, found: np.ndarray) -> float:
    """The mean over the classes. `found` has a class or UNKNOWN for each pool image."""
    return f1_score(truth, found, labels=np.unique(truth[truth >= 0]), average="macro")


def tabulate(folders: list[Path], measure: Callable[[EmbeddedTask], dict], output: Path) -> None:
    """Prints each figure's mean for each task. Measurements are kept in `output`, so it can resume."""
    output.mkdir(parents=True, exist_ok=True)
    for folder, task in embedded_tasks([each for each in folders if not (output / each.name).exists()]):
        (output / folder.name).write_text(json.dumps(measure(task), default=float))
    figures = defaultdict(lambda: defaultdict(list))
    for folder in folders:
        for name, value in json.loads((output / folder.name).read_text()).items():
            figures[name][_name_and_seed(folder)[0]].append(value)
    tasks = list(dict.fromkeys(_name_and_seed(folder)[0] for folder in folders))
    print("| |", " | ".join(tasks), "| Mean |\n|" + "---|" * (len(tasks) + 2))
    for name, by_task in figures.items():
        means = {task: np.mean(values) for task, values in by_task.items()}
        cells = [f"{means[task]:.3f}" if task in means else "" for task in tasks]
        print(f"| {name} |", " | ".join(cells), f"| {np.mean(list(means.values())):.3f} |")

"""Tasks as embeddings, for the benchmarks that score the solver's decision function without whole runs.

A task is a folder named TASK-SEED-..., with labeled.csv, test.csv, and unlabeled.csv with the pool's true
classes. It may have new.csv, with withheld images of known and unknown classes. The paths in them are
absolute and end in CLASS/FILE. Tasks that draw on one set of images are embedded together, at the size,
zoom and precision that the defaults give that set, through the usual cache. The environment's PRECISION names
another precision.
"""

import csv
import dataclasses
import functools
import hashlib
import json
import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

os.environ["TF_CPP_MIN_LOG_LEVEL"] = "3"

import numpy as np
from sklearn.metrics import f1_score

from toor_tf.config.backbones import DINOV2
from toor_tf.config.hardware import fastest_precision
from toor_tf.config.image_size import default_image_size
from toor_tf.config.resolution import with_given_sizes
from toor_tf.config.settings import Settings
from toor_tf.frozen.embedding.embed import embed
from toor_tf.frozen.solver.index import PoolIndex, cached_index
from toor_tf.frozen.solver.solution import Solution
from toor_tf.frozen.solver.solve import Solver, SolverOptions
from toor_tf.frozen.zoom import judged_zoom
from toor_tf.inputs.files.cache import cache_root
from toor_tf.inputs.files.decoding import typical_side
from toor_tf.inputs.files.listing import Listing
from toor_tf.inputs.files.reader import FileReader
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.task import NO_ANSWER, UNKNOWN
from toor_tf.networks.pretrained.spec import EncoderSpec, feature_parts
from toor_tf.processor import cpu_gains_by_int8

PARTS = ("labeled", "unlabeled", "test", "new")


@dataclasses.dataclass(frozen=True)
class EmbeddedTask:
    """Each set of embeddings is followed by its true classes, with UNKNOWN for other things."""

    labeled: np.ndarray
    labels: np.ndarray
    pool: np.ndarray
    truth: np.ndarray
    test: np.ndarray
    test_labels: np.ndarray
    new: np.ndarray
    new_truth: np.ndarray
    true_names: np.ndarray  # Of the pool, also for unknown classes.
    parts: tuple[int, ...]
    seed: int
    spec: EncoderSpec | None = None  # How the images were embedded,
    image_set: Path | None = None  # and the folder of the pool's class folders.
    labeled_captures: np.ndarray | None = None  # Times and cameras, from the files' EXIF data.
    pool_captures: np.ndarray | None = None  # Without these there are no visits.
    classes: tuple[str, ...] = ()
    pool_images: ImageSet | None = None
    pool_paths: list[str] | None = None

    @property
    def num_classes(self) -> int:
        return int(self.labels.max()) + 1

    @functools.cached_property
    def index(self) -> PoolIndex:
        key = hashlib.sha256(self.pool.tobytes()).hexdigest()
        return cached_index(
            cache_root(None) / "indexes", key, self.pool, self.labeled, self.parts, 0, self.pool_captures
        )

    @functools.cached_property
    def solver(self) -> Solver:
        return Solver(self.index, self.labeled, captures=self.labeled_captures)

    def solve(self, asked: list[int] | None = None, **options) -> Solution:
        """The true classes answer for the pool images that were `asked` about."""
        answers = np.full(len(self.truth), NO_ANSWER)
        answers[asked or []] = self.truth[asked or []]
        solver = (
            Solver(self.index, self.labeled, None, SolverOptions(**options), self.labeled_captures)
            if options
            else self.solver
        )
        return solver.solve(self.labels, self.num_classes, answers)


def rows_of(folder: Path, part: str) -> list[list[str]]:
    if not (path := folder / f"{part}.csv").exists():
        return []
    with path.open(newline="") as file:
        return list(csv.reader(file))[1:]


def images_and_spec(paths: list[str], precision: str | None = None) -> tuple:
    settings, side, rules = Settings(recipe="transfer", labeled="."), typical_side(paths), DecodingRules()
    zoom = judged_zoom(settings, side, lambda most, size: FileReader.sample(paths, size, rules, None, most))
    size = default_image_size(with_given_sizes(settings.with_defaults(zoom=zoom)), side)
    reader = FileReader(Listing(paths, paths, None), size, rules, None)
    for _ in reader.batches("Reading"):
        pass
    precision = (
        precision or os.environ.get("PRECISION") or ("int8" if cpu_gains_by_int8() else fastest_precision())
    )
    spec = EncoderSpec(DINOV2, None, size, max(size // zoom, 154), precision, zoom=zoom if zoom > 1 else None)
    return reader.images(), spec


def embedded_tasks(folders: list[Path], precision: str | None = None) -> Iterator[tuple[Path, EmbeddedTask]]:
    by_set = defaultdict(list)
    for folder in folders:
        by_set[Path(rows_of(folder, "unlabeled")[0][0]).parents[1]].append(folder)
    for image_set, members in by_set.items():
        paths = sorted({path for folder in members for part in PARTS for path, _ in rows_of(folder, part)})
        images, spec = images_and_spec(paths, precision)
        embeddings = embed({"all": images}, spec)["all"][:]
        for folder in members:
            rows = [np.array(rows_of(folder, part), str).reshape(-1, 2).T for part in PARTS]
            numbers = {name: number for number, name in enumerate(sorted(set(rows[0][1])))}
            sets = []
            for where, names in rows:
                sets += [
                    embeddings[np.searchsorted(paths, where)],
                    np.array([numbers.get(n, UNKNOWN) for n in names]),
                ]
            seed = int(name_and_seed(folder)[1])
            captures = (images.captures[np.searchsorted(paths, where)] for where, _ in rows[:2])
            facts = rows[1][1], feature_parts(spec), seed, spec, image_set, *captures, tuple(numbers)
            pool = images.subset(np.searchsorted(paths, rows[1][0])), rows[1][0].tolist()
            yield folder, EmbeddedTask(*sets, *facts, *pool)


def name_and_seed(folder: Path) -> tuple[str, str]:
    words = folder.name.split("-")
    place = next(place for place, word in enumerate(words) if word.isdigit())
    return "-".join(words[:place]), words[place]


def macro_f1(truth: np.ndarray, found: np.ndarray) -> float:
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
            figures[name][name_and_seed(folder)[0]].append(value)
    tasks = list(dict.fromkeys(name_and_seed(folder)[0] for folder in folders))
    print("| |", " | ".join(tasks), "| Mean |\n|" + "---|" * (len(tasks) + 2))
    for name, by_task in figures.items():
        means = {task: np.mean(values) for task, values in by_task.items()}
        cells = [f"{means[task]:.3f}" if task in means else "" for task in tasks]
        print(f"| {name} |", " | ".join(cells), f"| {np.mean(list(means.values())):.3f} |")

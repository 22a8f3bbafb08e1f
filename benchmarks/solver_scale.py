"""Times the solver on made-up embeddings, from the rows to the pool's verdicts. Needs a quiet machine.

    python benchmarks/solver_scale.py --classes=200 --rows=50000
    python benchmarks/solver_scale.py --classes=6 --rows=1000000 --scratch=DIR

The rows are as wide as DINOv2-S's. Each is a class's centre plus noise, and half of them are of as many
unknown classes. With --scratch they lie in a cache there, as a run's do, and the time includes finding and
reading them, and storing the pool's index. The first such call only writes that cache, at 3.8 kB a row.
"""

import argparse
import resource
import shutil
import time
from pathlib import Path

import numpy as np
from sklearn.metrics import f1_score

from toor_tf.frozen.embedding.cache import feature_cache
from toor_tf.frozen.embedding.embed import Embeddings, RowFile
from toor_tf.frozen.solver.index import build_index, cached_index
from toor_tf.frozen.solver.solve import Solver
from toor_tf.inputs.task import UNKNOWN
from toor_tf.storage.row_cache import RowCache

PARTS, CHUNK, NOISE = (384,) * 5, 512, 3.0


def embeddings_of(classes: np.ndarray, centres: np.ndarray, seed: int) -> np.ndarray:
    noise = np.random.default_rng(seed).random((len(classes), sum(PARTS)), np.float32) - 0.5
    return (centres[classes] + NOISE * 12**0.5 * noise).astype(np.float16)


def read_back(cache: RowCache, count: int) -> Embeddings:
    file = RowFile(cache.root, np.float16)
    for places, rows in cache.find(np.arange(count, dtype=np.uint64)):
        file.write(places, rows)
    return Embeddings(file, np.arange(count))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--classes", type=int, default=200)
    parser.add_argument("--rows", type=int, default=50_000)
    parser.add_argument("--labels", type=int, default=10, help="for each class")
    parser.add_argument("--scratch", type=Path)
    flags = parser.parse_args()
    random = np.random.default_rng(0)
    centres = random.standard_normal((2 * flags.classes, sum(PARTS)), np.float32)
    labels = np.repeat(np.arange(flags.classes), flags.labels)
    labeled, truth = embeddings_of(labels, centres, 1), random.integers(len(centres), size=flags.rows)
    places = np.split(np.arange(flags.rows), range(CHUNK, flags.rows, CHUNK))
    chunks = ((part, embeddings_of(truth[part], centres, 2 + part[0])) for part in places)
    if flags.scratch:
        cache = feature_cache(str(flags.scratch), f"{flags.classes}x{flags.rows}", np.float16)
        if not cache.holds(np.arange(flags.rows, dtype=np.uint64)).all():
            for part, rows in chunks:
                cache.add(part, rows)
            raise SystemExit("The cache is written. Run the same command again to time the solver.")
        shutil.rmtree(indexes := flags.scratch / "indexes", ignore_errors=True)
    else:
        pool = np.vstack([rows for _, rows in chunks])

    wall, cpu = time.perf_counter(), time.process_time()
    if flags.scratch:
        index = cached_index(indexes, "made up", read_back(cache, flags.rows), labeled, PARTS)
    else:
        index = build_index(pool, labeled, PARTS)
    indexing = time.process_time() - cpu
    found = Solver(index, labeled).solve(labels, flags.classes).found
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    known = np.where(truth < flags.classes, truth, UNKNOWN)
    f1 = f1_score(known, found, labels=np.arange(flags.classes), average="macro", zero_division=0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(f"{wall:.0f} s, {cpu:.0f} CPU-s of which {indexing:.0f} for the index, {peak:.1f} GB, F1 {f1:.3f}")


if __name__ == "__main__":
    main()

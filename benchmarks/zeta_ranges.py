"""Whether zeta's range holds on pools that are uneven, and wholly or mostly known.

    python benchmarks/zeta_ranges.py OUTPUT_FOLDER TASK_FOLDER...

embedded_tasks.py describes the folders. Each task's pool is thinned to the kinds below. A class keeps from
all down to a sixteenth of its images, on top of how uneven the set is already.
"""

import dataclasses
import sys
from pathlib import Path

import numpy as np
from embedded_tasks import EmbeddedTask, tabulate
from transfer_accuracy import zeta_figures

from toor_tf.inputs.task import UNKNOWN

# The most classes, and zeta.
KINDS = {
    "Wholly known": (99, 0),
    "Mostly known": (99, 0.2),
    "Two classes alone": (2, 0),
    "Two classes, half": (2, 0.5),
}
MOST_KNOWN = 1000


def thinned(task: EmbeddedTask, num_classes: int, zeta: float) -> EmbeddedTask:
    random, count = np.random.default_rng(task.seed), min(num_classes, task.num_classes)
    truth = np.where(task.truth < count, task.truth, UNKNOWN)
    shares = random.permutation(np.geomspace(1, 1 / 16 if count > 2 else 1 / 4, count))
    known = np.flatnonzero((truth >= 0) & (random.random(len(truth)) < shares[truth.clip(0)]))[:MOST_KNOWN]
    rows = np.append(known, np.flatnonzero(truth < 0)[: round(len(known) * zeta / (1 - zeta))])
    own = task.labels < count
    untimed = dataclasses.replace(task, labeled_captures=None, pool_captures=None)
    return dataclasses.replace(
        untimed, labeled=task.labeled[own], labels=task.labels[own], pool=task.pool[rows], truth=truth[rows]
    )


def measure(task: EmbeddedTask) -> dict:
    figures = {}
    for kind, (num_classes, zeta) in KINDS.items():
        each = thinned(task, num_classes, zeta)
        figures |= {f"{kind}: {name}": value for name, value in zeta_figures(each, each.solve()).items()}
    return figures


if __name__ == "__main__":
    tabulate([Path(folder) for folder in sys.argv[2:]], measure, Path(sys.argv[1]))

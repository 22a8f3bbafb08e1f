"""Reviews the pool and the labels at the end of a run, and writes what the user and the report need."""

from pathlib import Path

import numpy as np

from toor_tf.config.settings import Settings
from toor_tf.data.task import Task
from toor_tf.reporting.report_data import save_report_data
from toor_tf.runs.pool_table import PoolTable


def review_and_save(
    run_dir: Path,
    task: Task,
    table: PoolTable | None,
    *,
    labeled_features: np.ndarray,
    pool_features: np.ndarray,
    pool_probabilities: np.ndarray,
    held_out_probabilities: np.ndarray | None,
    given: Settings,
    seed: int,
) -> None:
    """`held_out_probabilities` has a row for each of `own_labeled`; `given` is what the user typed."""
    data, truly_known = task.training, task.truly_known()
    if table:
        table.write(run_dir / "pool.csv", data.pool.names, data.classes, task.pool_truth)
    fully_known = truly_known is not None and not np.isnan(truly_known).any()
    save_report_data(
        run_dir,
        labeled_features=labeled_features,
        labels=data.labeled.labels,
        pool=data.pool or None,
        table=table,
        truly_known=np.asarray(truly_known, bool) if fully_known else None,
        num_classes=len(data.classes),
        pool_features=pool_features,
        seed=seed,
    )

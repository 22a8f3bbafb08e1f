"""Reviews the pool and the labels at the end of a run, and writes what the user and the report need."""

import dataclasses
import functools
from pathlib import Path

import numpy as np

from toor_tf.config.settings import Settings
from toor_tf.inputs.answer_words import NO_ANSWER, UNKNOWN
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.task import Task
from toor_tf.insight.report.labeling import gather_labeling
from toor_tf.insight.report.originals import sharpest
from toor_tf.insight.report.report_data import save_report_data
from toor_tf.insight.review.check_plan import plan_checks
from toor_tf.insight.review.manifests import write_checks, write_manifests
from toor_tf.insight.review.next_round import next_round
from toor_tf.insight.review.reviewer import ModelView, review_run
from toor_tf.storage.pool_table import DISCARDED, IN_DISTRIBUTION, PoolTable, write_pool_csv
from toor_tf.storage.run_folder import RunFolder
from toor_tf.training.pool_columns import pool_columns


def _overruled(table: PoolTable, answers: np.ndarray | None) -> PoolTable:
    """An answer decides the verdict and the class. The scores stay the model's own."""
    if answers is None:
        return table
    verdict = np.where((answers == UNKNOWN) & (table.verdict == IN_DISTRIBUTION), DISCARDED, table.verdict)
    labeled = answers > NO_ANSWER
    return dataclasses.replace(
        table,
        verdict=np.where(labeled, IN_DISTRIBUTION, verdict),
        predicted_class=np.where(labeled, answers, table.predicted_class),
    )


def _has_arrays(task: Task) -> bool:
    """Images from arrays have no path, and are named after their part."""
    data = task.training
    parts = {"labeled": data.labeled.images, "unlabeled": data.pool, "validation": data.validation.images}
    parts |= {"test": task.test.images} if task.test else {}
    return any(images.locations[0].startswith(f"{part}/") for part, images in parts.items() if images)


def review_and_save(
    run_dir: Path,
    task: Task,
    table: PoolTable | None,
    view: ModelView,
    *,
    given: Settings,
    seed: int,
) -> None:
    """`given` is what the user typed."""
    data, truly_known, record = task.training, task.truly_known(), RunFolder(run_dir).read_record()
    table = table and _overruled(table, data.answers)
    review = review_run(data, table, view, seed)
    checks: list[int] = []
    if table:
        groups = review.group_numbers(len(data.pool))
        write_pool_csv(run_dir / "pool.csv", pool_columns(task, table, groups))
        plan = plan_checks(table, view.pool_membership, data.answers, seed)
        write_checks(run_dir, data, plan)
        checks = plan.images.tolist()
    write_manifests(run_dir, data, review)
    labeling = gather_labeling(
        data,
        review,
        checks,
        next_round(given, in_python=_has_arrays(task)),
        functools.partial(sharpest, rules=record.settings.pick(DecodingRules)),
        run_key=f"{run_dir.resolve()} {record.data}",
    )
    fully_known = truly_known is not None and not np.isnan(truly_known).any()
    save_report_data(
        run_dir,
        labeled_features=view.labeled_features,
        labels=data.labeled.labels,
        pool=data.pool or None,
        pool_features=view.pool_features,
        table=table,
        truly_known=np.asarray(truly_known, bool) if fully_known else None,
        num_classes=len(data.classes),
        seed=seed,
        labeling=labeling,
    )

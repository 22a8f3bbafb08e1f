"""Writes what a run found in the pool and in the labels: pool.csv, the manifests and the report's data."""

import functools
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from toor_tf.config.settings import Settings
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.task import Task, TrainingData, unknown_word
from toor_tf.project.catalogue import Fingerprints
from toor_tf.project.pool_columns import pool_columns
from toor_tf.project.review import ModelView, Review
from toor_tf.storage.pool_table import PoolTable, write_pool_csv
from toor_tf.storage.run_folder import RunFolder
from toor_tf.storage.spreadsheet import write_csv
from toor_tf.training.report.close_ups import with_close_ups
from toor_tf.training.report.report_data import save_report_data
from toor_tf.training.report.review_pictures import review_pictures
from toor_tf.training.report.thumbnails import sharpest


def write_manifests(run_dir: Path, data: TrainingData, review: Review) -> None:
    """They may be filled in weeks later, so each row has its photo's fingerprint, as in an answers file."""

    def name(number: int) -> str:
        return data.classes[number] if number >= 0 else unknown_word(data.classes)

    pool, labeled, labels = data.pool.locations, data.labeled.images.locations, data.labeled.labels
    of_pool, of_labeled = Fingerprints.of(data.pool).text, Fingerprints.of(data.labeled.images).text
    if data.pool:
        write_csv(
            run_dir / "label_next.csv",
            ("path", "label", "suggestion", "reason", "fingerprint"),
            (
                (pool[each.image], None, name(each.suggestion), each.reason, of_pool(each.image))
                for each in review.requests
            ),
        )
    write_csv(
        run_dir / "label_issues.csv",
        ("path", "label", "suggestion", "score", "fingerprint"),
        (
            (
                labeled[each.image],
                name(labels[each.image]),
                name(each.suggestion),
                each.score,
                of_labeled(each.image),
            )
            for each in review.doubts
        ),
    )


def save_review(
    folder: RunFolder,
    settings: Settings,
    task: Task,
    table: PoolTable | None,
    view: ModelView,
    review: Review,
    matches: np.ndarray | None = None,
    boxes: Mapping[str, np.ndarray] | None = None,
) -> None:
    """Writes the files.

    Args:
        folder: The run's.
        settings: The run's.
        task: The images.
        table: The verdicts, with people's answers applied. None if there is no pool.
        view: The features of the labeled images and the pool.
        review: The groups, what to label next, and the doubtful labels.
        matches: The nearest pool images of each of the user's own labeled images, if they are known.
        boxes: Those of the subjects in the "pool" and the "labeled" images, if the encoder finds them.
    """
    data, truly_known = task.training, task.truly_known()
    if table:
        groups = review.group_numbers(len(data.pool))
        write_pool_csv(
            folder.path / "pool.csv", pool_columns(task, table, groups, boxes["pool"] if boxes else None)
        )
    write_manifests(folder.path, data, review)
    rules = settings.pick(DecodingRules)
    data = with_close_ups(data, boxes, rules) if boxes else data
    enlarge = functools.partial(sharpest, rules=rules)
    fully_known = truly_known is not None and not np.isnan(truly_known).any()
    save_report_data(
        folder.path,
        labeled_features=view.labeled_features,
        labels=data.labeled.labels,
        pool=data.pool or None,
        pool_features=view.pool_features,
        table=table,
        truly_known=np.asarray(truly_known, bool) if fully_known else None,
        num_classes=len(data.classes),
        seed=settings.seed,
        review=review_pictures(data, review, enlarge, matches, table.found if table else None),
    )

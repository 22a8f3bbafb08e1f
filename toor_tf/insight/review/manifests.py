"""label_next.csv, label_issues.csv and check_next.csv. Their paths are absolute, to be saved anywhere."""

from pathlib import Path

from toor_tf.inputs.answer_words import unknown_word
from toor_tf.inputs.task import TrainingData
from toor_tf.insight.review.check_plan import CheckPlan, save_plan
from toor_tf.insight.review.review import Review
from toor_tf.storage.spreadsheet import as_written, write_csv


def write_checks(run_dir: Path, data: TrainingData, plan: CheckPlan) -> None:
    """The file holds no guess of the model's, which would sway the answers."""
    paths = [as_written(data.pool.locations[image]) for image in plan.images.tolist()]
    paths = save_plan(run_dir, plan, paths, data.pool.digests())
    write_csv(run_dir / "check_next.csv", ("path", "label"), ((path, None) for path in paths))


def write_manifests(run_dir: Path, data: TrainingData, review: Review) -> None:
    def name(number: int) -> str:
        return data.classes[number] if number >= 0 else unknown_word(data.classes)

    pool, labeled, labels = data.pool.locations, data.labeled.images.locations, data.labeled.labels
    if data.pool:
        write_csv(
            run_dir / "label_next.csv",
            ("path", "label", "suggestion", "reason"),
            ((pool[each.image], None, name(each.suggestion), each.reason) for each in review.requests),
        )
    write_csv(
        run_dir / "label_issues.csv",
        ("path", "label", "suggestion", "score"),
        (
            (labeled[each.image], name(labels[each.image]), name(each.suggestion), each.score)
            for each in review.doubts
        ),
    )

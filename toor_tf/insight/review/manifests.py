"""label_next.csv and label_issues.csv. Their paths are absolute, to be saved anywhere."""

from pathlib import Path

from toor_tf.inputs.answer_words import unknown_word
from toor_tf.inputs.task import TrainingData
from toor_tf.insight.review.review import Review
from toor_tf.storage.spreadsheet import write_csv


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

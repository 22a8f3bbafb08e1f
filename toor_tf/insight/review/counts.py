"""counts.csv and counts.json: what the checks say of a run's pool."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.inputs.answer_words import NO_ANSWER
from toor_tf.insight.review.check_file import Checks, read_checks
from toor_tf.insight.review.check_plan import load_plan
from toor_tf.insight.review.count_estimator import Estimate, TargetEstimate, estimate_counts
from toor_tf.storage.atomic import replacing, write_json
from toor_tf.storage.formats import FORMAT_VERSION, read_versioned
from toor_tf.storage.spreadsheet import write_csv

COUNTS_TABLE, COUNTS_FILE = "counts.csv", "counts.json"
COLUMNS = ("class", "found", "estimate", "low", "high", "checked")


def _row(name: str, found: int, each: TargetEstimate) -> dict[str, Any]:
    return {
        "class": name,
        "found": found,
        "estimate": round(each.size.value) if each.size.value else None,
        "low": math.floor(each.size.low),
        "high": math.ceil(each.size.high),
        "checked": each.checked,
        "precision": each.precision and each.precision._asdict(),
        "recall": each.recall and each.recall._asdict(),
    }


def _notes(checks: Checks, rows: list[dict[str, Any]], pool_size: int, num_copies: int) -> list[str]:
    notes = []
    if num_copies:
        notes.append(
            f"{pool_size - num_copies:,} of the pool's {pool_size:,} images are distinct. The others are "
            "exact copies, and each of them is counted."
        )
    if skipped := int((checks.labels == NO_ANSWER).sum()):
        notes.append(
            f"{skipped} of the first {len(checks.labels)} rows were skipped. The intervals allow for any "
            "answer there, so answering them narrows the intervals."
        )
    if checks.other_names:
        names = ", ".join(map(repr, checks.other_names))
        notes.append(f"These answers name no class of this run, and count as unknown: {names}.")
    notes += [
        f"No check met {row['class']!r}, so only a range is known: {row['low']:,} to {row['high']:,} images."
        for row in rows
        if not row["checked"]
    ]
    return notes


def write_counts(run_dir: Path, checks_file: Path, encoding: str | None = None) -> dict[str, Any]:
    """Writes both files into `run_dir`, and returns the content of counts.json."""
    plan, paths, asked_as, num_copies = load_plan(run_dir)
    if not paths:
        raise ToorError(f"Every pool image of {run_dir} is answered, so its pool.csv has the true counts.")
    classes = read_versioned(run_dir / "result.json")["classes"]
    checks = read_checks(checks_file, paths, classes, encoding)
    num_rows = np.flatnonzero(asked_as >= len(checks.labels)).min(initial=len(asked_as))
    *by_class, known = estimate_counts(plan, checks.labels[asked_as[:num_rows]])
    rows = list(map(_row, classes, (plan.found + plan.answered).tolist(), by_class))
    zeta, high, low = (1 - count / int(plan.pool_size) for count in known.size)
    counts = {
        "format_version": FORMAT_VERSION,
        "num_checks": int((checks.labels != NO_ANSWER).sum()),
        "zeta": Estimate(zeta, low, high)._asdict(),
        "classes": rows,
        "notes": _notes(checks, rows, int(plan.pool_size), num_copies),
    }
    # Two files can't be replaced at once. The old counts.json goes before the new table comes, so that a
    # command that is killed leaves the table alone at worst, and never two files that disagree.
    with replacing(run_dir / COUNTS_FILE) as partial:
        write_json(partial, counts)
        (run_dir / COUNTS_FILE).unlink(missing_ok=True)
        write_csv(run_dir / COUNTS_TABLE, COLUMNS, ([row[column] for column in COLUMNS] for row in rows))
    return counts

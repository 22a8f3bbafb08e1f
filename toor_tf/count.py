"""Estimates how many pool images each class has, from the answered first rows of check_next.csv.

python -m toor_tf.count --run_dir=runs/NAME --checks=runs/NAME/check_next.csv
"""

from absl import flags

from toor_tf.cli import command
from toor_tf.cli.newest import run_or_newest
from toor_tf.storage.locating import expand_home

_RUN_DIR = flags.DEFINE_string(
    "run_dir", None, "The run folder. Default: the one that holds --checks, or else the newest finished run."
)
_CHECKS = flags.DEFINE_string(
    "checks", None, "The run's check_next.csv, with its first rows filled in.", required=True
)
_ENCODING = flags.DEFINE_string("encoding", None, "Text encoding of a file that does not mark its own.")


def _share(estimate: dict[str, float] | None) -> str:
    return "{value:.0%} ({low:.0%} to {high:.0%})".format(**estimate) if estimate else "not known"


def main(_: list[str]) -> None:
    from toor_tf.insight.report.page import write_report
    from toor_tf.insight.review.counts import COUNTS_TABLE, write_counts

    beside = expand_home(_CHECKS.value).parent
    if _RUN_DIR.value is None and (beside / "result.json").exists():
        run_dir = beside
        print(f"Using the run that holds --checks, {run_dir}. For another, give --run_dir.")
    else:
        run_dir = run_or_newest(_RUN_DIR.value, finished=True)
    counts = write_counts(run_dir, expand_home(_CHECKS.value), _ENCODING.value)
    print(f"From {counts['num_checks']} checks, with 95% intervals:")
    for row in counts["classes"]:
        about = "no estimate" if row["estimate"] is None else f"about {row['estimate']:,}"
        print(
            f"  {row['class']}: {about} ({row['low']:,} to {row['high']:,}). "
            f"The model found {row['found']:,}: "
            f"precision {_share(row['precision'])}, recall {_share(row['recall'])}."
        )
    print(f"Zeta, the share of other things: {_share(counts['zeta'])}.", *counts["notes"], sep="\n")
    print(f"Wrote {run_dir / COUNTS_TABLE} and {write_report(run_dir)}")


if __name__ == "__main__":
    command.run(main)

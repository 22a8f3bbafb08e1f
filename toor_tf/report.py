"""Writes a finished run's report.html again. It needs the run folder alone.

python -m toor_tf.report --run_dir=runs/NAME
"""

from absl import flags

from toor_tf.cli import command
from toor_tf.cli.newest import run_or_newest

_RUN_DIR = flags.DEFINE_string("run_dir", None, "The run folder. Default: the newest finished run.")


def main(_: list[str]) -> None:
    run_dir = run_or_newest(_RUN_DIR.value, finished=True)
    from toor_tf.training.report.page import write_report

    print(f"Wrote {write_report(run_dir)}")


if __name__ == "__main__":
    command.run(main)

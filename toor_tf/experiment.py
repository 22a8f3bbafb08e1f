"""Runs a pipeline file: trains its grid over seeds, then writes its tables and plots.

  python -m toor_tf.experiment pipelines/paper_recycling_ablation.yaml --list
  python -m toor_tf.experiment pipelines/paper_recycling_ablation.yaml --dataset=cifar10 --steps=2000

The same command skips finished runs and resumes broken ones. A flag of `train` overrides every
run, or narrows the grid where the file varies that setting. See docs/experiments.md.
"""

import dataclasses
import logging
from pathlib import Path

from absl import flags

from toor_tf.cli.command import run
from toor_tf.cli.settings_flags import define_settings_flags
from toor_tf.config.local_paths import refuse_urls
from toor_tf.errors import ToorError
from toor_tf.training.experiments.grid import Grid
from toor_tf.training.experiments.overrides import overridden
from toor_tf.training.experiments.pipeline import parse_seeds
from toor_tf.training.experiments.pipeline_file import read_pipeline

_OUTPUT_DIR = flags.DEFINE_string(
    "output_dir", None, "Where runs, logs, tables and plots go. Default: runs/experiments/FILE_STEM."
)
_LIST = flags.DEFINE_bool("list", False, "List the runs and their states, and start none.")
_SHARD = flags.DEFINE_string("shard", "1/1", "I/N: train only the I-th of N shares, counting from 1.")
_SEEDS = flags.DEFINE_list("seeds", None, "Seeds to use instead of the file's, comma-separated.")
_TABLE_ONLY = flags.DEFINE_bool("table_only", False, "Write tables and plots from what has finished.")
_overrides = define_settings_flags()


def main(arguments: list[str]) -> None:
    refuse_urls(output_dir=_OUTPUT_DIR.value)
    if _LIST.value and _TABLE_ONLY.value:
        raise ToorError("Give --list or --table_only, not both.")
    pipeline = overridden(read_pipeline(Path(arguments[0]).expanduser()), _overrides())
    if _SEEDS.value is not None:
        pipeline = dataclasses.replace(pipeline, seeds=parse_seeds(_SEEDS.value))
    output_dir = Path(_OUTPUT_DIR.value or Path("runs", "experiments", pipeline.name)).expanduser()
    grid = Grid(pipeline, output_dir, _SHARD.value)
    if _LIST.value:
        logging.getLogger("toor_tf.experiment").info("%s", grid.listing())
    elif _TABLE_ONLY.value:
        grid.tabulate()
    else:
        grid.train()


if __name__ == "__main__":
    run(main, positional=1)

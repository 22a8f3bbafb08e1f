"""Draws validation accuracy, the share in distribution and the pool AUROC of runs, finished or not.

    python benchmarks/plot_histories.py --output=history.png runs/plain "TOOR=runs/toor_0" "TOOR=runs/toor_1"

Runs with one label share a colour: the first is solid, and the second dashed.
"""

import argparse
from pathlib import Path

from toor_tf.training.experiments.plots import plot_histories, read_history


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("runs", nargs="+", metavar="[LABEL=]RUN_DIR")
    parser.add_argument("--output", default="history.png")
    arguments = parser.parse_args()
    run_dirs: dict[str, list[Path]] = {}
    for run in arguments.runs:
        label, _, path = ("", "", run) if Path(run).is_dir() else run.rpartition("=")
        folder = Path(path).expanduser()
        if not folder.is_dir():
            parser.error(f"{folder} is no folder.")
        run_dirs.setdefault(label or folder.name, []).append(folder)
        print(f"{folder}: {len(read_history(folder))} validations")
    plot_histories(run_dirs).savefig(arguments.output, dpi=100)


if __name__ == "__main__":
    main()

"""Measures the labeling loop, with the pool's true classes answering, and draws its curve.

    python benchmarks/labeling_rounds.py --dataset photos/leaves photos/eurosat
    python benchmarks/labeling_rounds.py --manifests 'tasks/leaves-{seed}-{labels}'

A folder of manifests holds labeled.csv, test.csv, and unlabeled.csv with true classes. A task and seed
takes eight runs, all in this process. Running again goes on where it stopped.
"""

import argparse
import csv
import json
import shutil
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import keras
import numpy as np
from matplotlib.figure import Figure

import toor_tf
from toor_tf.config.settings import Settings
from toor_tf.sources.task_loader import load_task
from toor_tf.storage.spreadsheet import unguarded, write_csv

BATCH, ROUNDS = 30, 3
FIRST_LABELS, CHECKED_LABELS, WRONG_SHARE = 5, 20, 0.1


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [{key: unguarded(cell) for key, cell in row.items()} for row in csv.DictReader(file)]


class Trial:
    """One task and seed."""

    def __init__(self, source, seed, labels, given):
        self.folder = given.output / f"{Path(source.format(seed='', labels='')).name}-{seed}-{labels}"
        self.settings = {"seed": seed, "recipe": given.recipe, "threads": given.threads}
        if given.dataset:
            self.settings |= {"dataset": source, "labels_per_class": labels}
        else:
            root = Path(source.format(seed=seed, labels=labels))
            self.settings |= {part: root / f"{part}.csv" for part in ("labeled", "unlabeled", "test")}
        task, _ = load_task(Settings(**self.settings))  # Only to play the user, who knows the truth.
        self.data, self.random = task.training, np.random.default_rng(seed)
        self.truth = dict(zip(self.data.pool.locations, task.pool_truth, strict=True))

    def true_answers(self, paths):
        return [
            (path, name if (name := self.truth[path]) in self.data.classes else "unknown") for path in paths
        ]

    def run(self, name, answers=(), *, scored=True, as_command=False):
        run_dir = self.folder / name
        if not (run_dir / "report.html").exists():
            settings = self.settings | {"run_dir": run_dir, "export_dir": run_dir / "model"}
            settings |= {} if scored else {"test": None}
            if answers:
                self.folder.mkdir(parents=True, exist_ok=True)
                write_csv(self.folder / f"{name}.csv", ("path", "label"), answers)
                settings["answers"] = [self.folder / f"{name}.csv"]
            if as_command:
                start = time.perf_counter()
                subprocess.run(
                    [sys.executable, "-m", "toor_tf.train", *Settings(**settings).as_flags()], check=True
                )
                (run_dir / "seconds").write_text(str(time.perf_counter() - start))
            else:
                toor_tf.train_classifier(**settings)
                keras.backend.clear_session()
            for bulky in ("model", "checkpoints"):
                shutil.rmtree(run_dir / bulky, ignore_errors=True)
        return run_dir


def accuracy(run_dir):
    return json.loads((run_dir / "result.json").read_text())["test_accuracy"]


def rounds(trial, given):
    run_dir, answers = trial.run("start"), []
    figures = {f"{kind} 0": accuracy(run_dir) for kind in ("suggested", "random")}
    for number in range(1, ROUNDS + 1):
        answers += trial.true_answers(row["path"] for row in rows_of(run_dir / "label_next.csv")[:BATCH])
        run_dir = trial.run(f"suggested-{number}", answers, as_command=given.timed and number == 1)
        figures[f"suggested {BATCH * number}"] = accuracy(run_dir)
        if (run_dir / "seconds").exists():
            figures["seconds a round"] = float((run_dir / "seconds").read_text())
    order = trial.random.permutation(list(trial.truth)).tolist()
    for count in given.random:
        figures[f"random {count}"] = accuracy(trial.run(f"random-{count}", trial.true_answers(order[:count])))
    return figures


def groups(trial):
    paths, truth = np.array(list(trial.truth)), np.array(list(trial.truth.values()))
    numbers = np.array([int(row["group"] or 0) for row in rows_of(trial.run("start") / "pool.csv")])
    if not numbers.any():
        return {"groups per unknown class": 0}
    tops = [Counter(truth[numbers == number]).most_common(1)[0] for number in range(1, numbers.max() + 1)]
    name, named = str(tops[0][0]), numbers == 1
    after = rows_of(
        trial.run("named", [(str(path), name) for path in paths[named]], scored=False) / "pool.csv"
    )
    found = np.array([(row["verdict"], row["predicted_class"]) == ("in_distribution", name) for row in after])
    rest = found[(truth == name) & ~named]
    return {
        "groups per unknown class": len(tops) / len(set(truth) - set(trial.data.classes)),
        "purity": sum(count for _, count in tops) / np.count_nonzero(numbers),
        "largest group is of an unknown class": float(name not in trial.data.classes),
        "recall of the named class": found[truth == name].mean(),
        **({"the same, outside the group": rest.mean()} if len(rest) else {}),
    }


def wrong_labels(trial):
    labeled, classes = trial.data.labeled, trial.data.classes
    picks = trial.random.choice(len(labeled), round(WRONG_SHARE * len(labeled)), replace=False)
    others = (labeled.labels[picks] + trial.random.integers(1, len(classes), len(picks))) % len(classes)
    wrong = {
        labeled.images.locations[pick]: classes[other] for pick, other in zip(picks, others, strict=True)
    }
    top = rows_of(trial.run("wrong", list(wrong.items()), scored=False) / "label_issues.csv")[: len(wrong)]
    return {"wrong labels in the top rows": np.mean([row["path"] in wrong for row in top])}


def column(results, name):
    return np.array([figures[name] for figures in results if name in figures])


def draw(results, target):
    axes = Figure(figsize=(6, 3.6), layout="constrained").add_subplot()
    start = column(results, "random 0")
    for kind in ("suggested", "random"):
        counts = sorted(int(name.split()[1]) for name in results[0] if name.startswith(f"{kind} "))
        values = 100 * np.array([column(results, f"{kind} {count}") for count in counts])
        errors = (values - 100 * start).std(1) / np.sqrt(max(len(results) - 1, 1))  # Of the gain.
        axes.errorbar(counts, values.mean(1), errors, marker="o", capsize=3, label=kind.capitalize())
    axes.set(xlabel=f"Answers, after {FIRST_LABELS} labels a class", ylabel="Test accuracy (%)")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, title=f"Mean of {len(results)} tasks")
    axes.figure.savefig(target, dpi=130)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    tasks = parser.add_mutually_exclusive_group(required=True)
    tasks.add_argument("--dataset", nargs="+", help="folders of classes")
    tasks.add_argument("--manifests", nargs="+", help="folders, with {seed} and {labels} in their names")
    parser.add_argument("--seeds", nargs="+", type=int, default=range(5))
    parser.add_argument("--random", nargs="+", type=int, default=[30, 180], help="counts of random answers")
    parser.add_argument("--recipe", default="transfer")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--timed", action="store_true", help="run each first round as a command, and time it")
    parser.add_argument("--output", type=Path, default=Path("runs/labeling_rounds"))
    given = parser.parse_args()
    results = {source: [] for source in given.dataset or given.manifests}
    for seed in given.seeds:
        for source, measured in results.items():
            trial = Trial(source, seed, FIRST_LABELS, given)
            figures = rounds(trial, given) | groups(trial)
            measured.append(figures | wrong_labels(Trial(source, seed, CHECKED_LABELS, given)))
    (given.output / "figures.json").write_text(json.dumps(results, indent=1))
    results["All"] = [figures for measured in results.values() for figures in measured]
    print("| |", " | ".join(results), "|\n|" + "---|" * (len(results) + 1))
    for name in dict.fromkeys(name for figures in results["All"] for name in figures):
        cells = (column(measured, name) for measured in results.values())
        print(
            f"| {name} |",
            " | ".join(f"{cell.mean():.3f} ({len(cell)})" if len(cell) else "" for cell in cells),
            "|",
        )
    draw(results["All"], given.output / "labeling.png")


if __name__ == "__main__":
    main()

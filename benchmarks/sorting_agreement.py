"""Whether what a user takes away is what the run measured: runs train, and then predict, as a user does.

    python benchmarks/sorting_agreement.py --scratch=DIR TASK_FOLDER...

A task is a folder with labeled.csv, unlabeled.csv (the pool, with its true classes) and new.csv (withheld
images of known and unknown classes). Each is a manifest of path and label. Further flags go to train.

F1 is the mean over the known classes. `--exported` also runs the SavedModel alone on the new images, which
embeds them all again, and gives how far predict's cached embeddings moved its answers and scores.
"""

import argparse
import csv
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from sklearn.metrics import f1_score


def rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def toor(home: Path, *arguments: str) -> float:
    """Returns the seconds that the command took."""
    started = time.monotonic()
    outcome = subprocess.run(
        [sys.executable, "-m", "toor_tf", *arguments], cwd=home, capture_output=True, text=True, check=False
    )
    if outcome.returncode:
        sys.exit(outcome.stdout + outcome.stderr)
    return time.monotonic() - started


def against_the_export(model: Path, manifest: Path, table: list[dict[str, str]]) -> list[float]:
    """The share of equal answers, and the largest differences in known_score and confidence."""
    from toor_tf import TrainedClassifier
    from toor_tf.inputs.files.listing import list_images
    from toor_tf.inputs.sources.given import image_batches

    classifier = TrainedClassifier(model)
    listing = list_images(manifest, labels="ignored")
    batches = image_batches(listing, classifier.image_size, classifier.decoding, classifier.cache_dir)
    outputs = [classifier.serve(pixels) for batch in batches for pixels in batch.batches(16)]

    def served(name: str) -> np.ndarray:
        return np.concatenate([output[name].numpy() for output in outputs])

    same = [answer.decode() == row["answer"] for answer, row in zip(served("answer"), table, strict=True)]
    gaps = (served(name) - [float(row[name]) for row in table] for name in ("known_score", "confidence"))
    return [100 * np.mean(same), *(np.abs(gap).max() for gap in gaps)]


def measure(task: Path, home: Path, flags: list[str], exported: bool) -> list[float]:
    parts = [f"--{part}={task / part}.csv" for part in ("labeled", "unlabeled")]
    toor(home, "train", *parts, "--run_dir=run", "--export_dir=model", *flags)
    sorting = f"--images={task / 'unlabeled.csv'}", "--sort_into=sorted", "--output=sorted.csv"
    seconds = toor(home, "predict", *sorting)
    toor(home, "predict", f"--images={task / 'new.csv'}", "--output=new.csv")

    classes = sorted({row["label"] for row in rows(task / "labeled.csv")})
    pool, new = rows(home / "run/pool.csv"), rows(home / "new.csv")
    copies = {row["image"]: home / row["sorted_as"] for row in rows(home / "sorted.csv")}
    agreeing = [
        copies[row["image"]].is_file() and copies[row["image"]].parent.name == row["answer"] for row in pool
    ]

    def f1(truth: list[str], table: list[dict[str, str]]) -> float:
        answers = [row["answer"] for row in table]
        return 100 * f1_score(truth, answers, labels=classes, average="macro", zero_division=0)

    scores = (
        f1([row["true_class"] for row in pool], pool),
        f1([row["label"] for row in rows(task / "new.csv")], new),
    )
    more = against_the_export(home / "model", task / "new.csv", new) if exported else []
    return [100 * np.mean(agreeing), *scores, seconds, *more]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tasks", nargs="+", type=Path)
    parser.add_argument("--scratch", required=True, type=Path)
    parser.add_argument("--exported", action="store_true")
    options, flags = parser.parse_known_args()
    options.scratch.mkdir(parents=True, exist_ok=True)
    titles = ["Task", "Sorted as in pool.csv, %", "F1, pool", "F1, new images", "Sorting, s"]
    if options.exported:
        titles += ["Answers as the SavedModel's, %", "Largest gap in known_score", "In confidence"]
    print("| " + " | ".join(titles) + " |", "|---" * len(titles) + "|", sep="\n")

    def show(name: str, figures: list[float]) -> None:
        cells = [f"{figure:.{1 if place < 5 else 4}f}" for place, figure in enumerate(figures)]
        print("| " + " | ".join([name, *cells]) + " |", flush=True)

    results = []
    for task in options.tasks:
        with tempfile.TemporaryDirectory(dir=options.scratch) as home:
            results.append(measure(task.resolve(), Path(home), flags, options.exported))
        show(task.name, results[-1])
    show("Mean", np.mean(results, 0).tolist())


if __name__ == "__main__":
    main()

"""The transfer recipe from the command to the report. Needs Linux and a quiet machine.

    python benchmarks/transfer_speed.py --scratch=DIR --task=FOLDER
    python benchmarks/transfer_speed.py --scratch=DIR --pools 20000 200000

--task, a folder with labeled.csv, unlabeled.csv and test.csv, is timed with an empty and a full cache
in turn. With --usual_cache it is timed with that cache alone, after one run that fills it. The memory is that
of the largest process.

--pools makes pools of those sizes from CIFAR-10, half of them animals, with 50 labels a class.
CIFAR-10 has too few images for the largest, so a pool repeats them, each time cropped and mirrored anew.
"""

import argparse
import csv
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from PIL import Image

ANIMALS = range(2, 8)


def train(home: Path, name: str, *flags: str) -> str:
    line = [sys.executable, "-m", "toor_tf.train", *flags, f"--run_dir={name}", f"--export_dir={name}-model"]
    started = time.monotonic()
    process = subprocess.Popen(line, cwd=home, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"train ended with status {status}")
    seconds, result = time.monotonic() - started, json.loads((home / name / "result.json").read_text())
    size = sum(path.stat().st_size for path in (home / name).rglob("*"))
    return (
        f"{seconds:.1f} s ({usage.ru_utime + usage.ru_stime:.1f} s of CPU), {usage.ru_maxrss / 1024:,.0f} MB "
        f"resident, run folder {size / 1e6:.1f} MB, pool AUROC {result['pool_auroc']:.3f}"
    )


def write_part(home: Path, name: str, images: np.ndarray, labels: np.ndarray, chosen: np.ndarray) -> None:
    random, rows = np.random.default_rng(0), [("path", "label")]
    for number, index in enumerate(chosen):
        top, left, bottom, right = random.uniform(0, 3, 4)
        image = Image.fromarray(images[index][:, :: random.choice([1, -1])])
        path = home / name / str(number // 1000) / f"{number}.bmp"
        path.parent.mkdir(parents=True, exist_ok=True)
        image.resize((32, 32), box=(left, top, 32 - right, 32 - bottom)).save(path)
        rows.append((path.relative_to(home).as_posix(), labels[index]))
    with (home / f"{name}.csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)


def time_pools(home: Path, sizes: list[int], input_size: int) -> None:
    import tensorflow_datasets as tfds

    images, labels = tfds.as_numpy(tfds.load("cifar10", split="train", batch_size=-1, as_supervised=True))
    labeled = np.concatenate([np.flatnonzero(labels == label)[:50] for label in ANIMALS])
    write_part(home, "labeled", images, labels, labeled)
    rest = np.setdiff1d(np.arange(len(labels)), labeled)
    known = np.isin(labels[rest], ANIMALS)
    for size in sizes:
        chosen = np.concatenate([np.resize(rest[side], size // 2) for side in (known, ~known)])
        write_part(home, f"pool{size}", images, labels, np.random.default_rng(0).permutation(chosen))
    for size in sizes:
        flags = ["--labeled=labeled.csv", f"--unlabeled=pool{size}.csv", f"--cache_dir=cache{size}"]
        flags.append("--backbone=efficientnet-lite0")  # DINOv2 would take hours. Its embeddings are smaller.
        print(
            f"{size:,} images:", train(home, f"run{size}", *flags, f"--input_size={input_size}"), flush=True
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--scratch", required=True, help="A folder on a real disk.")
    parser.add_argument("--task", type=Path)
    parser.add_argument("--usual_cache", action="store_true")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--pools", type=int, nargs="+")
    parser.add_argument(
        "--input_size", type=int, default=64, help="For --pools. Embedding time follows its square."
    )
    options = parser.parse_args()
    home = Path(tempfile.mkdtemp(dir=options.scratch))
    try:
        for number in range(options.rounds if options.task else 0):
            flags = [
                f"--{part}={options.task.resolve() / part}.csv" for part in ("labeled", "unlabeled", "test")
            ]
            if options.usual_cache:
                kinds = ("full",) if number else ("filling the", "full")
            else:
                kinds, flags = ("empty", "full"), [*flags, f"--cache_dir=cache{number}"]
            for place, kind in enumerate(kinds):
                print(f"{kind} cache:", train(home, f"run{number}-{place}", *flags), flush=True)
        if options.pools:
            time_pools(home, options.pools, options.input_size)
    finally:
        shutil.rmtree(home)


if __name__ == "__main__":
    main()

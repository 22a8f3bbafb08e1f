"""Times the commands from JPEG files to verdicts, beside a tuned ONNX Runtime script. Needs a quiet machine.

    python benchmarks/big_pool.py TASK_FOLDER SCRATCH --files=5000 --size=3072x2048 rival train rival train
    python benchmarks/big_pool.py TASK_FOLDER SCRATCH --files=20000 --size=128x96 train again cached predict

The files are shifted crops of the task's photos, enlarged and given grain, so that each is distinct and
compresses like a camera's. The steps run in the order given, each in a process of its own:

    rival    decodes in threads at a reduced size, embeds in float32, and fits a logistic regression.
    train    is the train command with an empty cache. Flags that this script does not know go to it.
    again    is that command once more, for a new run on the cache that it left.
    cached   is the predict command on that pool and that cache.
    predict  is the predict command with an empty cache, killed at four fifths and run again.

Both sides find their network converted already, which takes each some seconds once.
"""

import argparse
import csv
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from PIL import Image

from toor_tf.processor import core_count
from toor_tf.storage.row_cache import RowCache

GRAIN, MARGIN, CROPS_A_PHOTO = 6, 64, 20  # The first is in levels of 255, and the second in pixels.


def rows_of(manifest: Path) -> list[list[str]]:
    with manifest.open(newline="") as file:
        return list(csv.reader(file))[1:]


def write_files(task: Path, folder: Path, count: int, size: tuple[int, int]) -> None:
    canvas = (size[0] + MARGIN, size[1] + MARGIN)
    grain = np.random.default_rng(0).integers(0, 2 * GRAIN, (canvas[1], canvas[0], 1), np.uint8)

    def write(photo: str, names: list[Path]) -> None:
        enlarged = np.asarray(Image.open(photo).convert("RGB").resize(canvas, Image.Resampling.BILINEAR))
        image = Image.fromarray(enlarged.clip(max=255 - 2 * GRAIN) + grain)
        corners = np.random.default_rng(len(names)).permutation(MARGIN**2)
        for name, corner in zip(names, corners.tolist(), strict=False):
            left, top = divmod(corner, MARGIN)
            name.parent.mkdir(parents=True, exist_ok=True)
            image.crop((left, top, left + size[0], top + size[1])).save(name, quality=90)

    labeled, photos = rows_of(task / "labeled.csv"), rows_of(task / "unlabeled.csv")
    photos = photos[: max(count // CROPS_A_PHOTO, 1)]
    jobs = [(path, [folder / f"labeled/{label}/{n}.jpg"]) for n, (path, label) in enumerate(labeled)]
    names = [folder / f"pool/{number // 1000:03}/{number}.jpg" for number in range(count)]
    jobs += [(path, names[number :: len(photos)]) for number, (path, _) in enumerate(photos)]
    with ThreadPoolExecutor(core_count()) as threads:
        list(threads.map(write, *zip(*jobs, strict=True)))
    (folder / "complete").touch()


def rival(folder: Path, models: Path) -> None:
    """Each thread decodes and embeds one image at a time, which was quickest."""
    from embedding_dinov2_baselines import onnx_runtime
    from sklearn.linear_model import LogisticRegression

    encode = onnx_runtime(models, 1)

    def features(path: Path) -> np.ndarray:
        with Image.open(path) as image:
            image.draft("RGB", (224, 224))
            return encode(np.asarray(image.resize((224, 224), Image.Resampling.BILINEAR))[None])[0]

    labeled, pool = (sorted(folder.glob(f"{part}/*/*.jpg")) for part in ("labeled", "pool"))
    with ThreadPoolExecutor(core_count()) as threads:
        rows = np.array(list(threads.map(features, labeled + pool)))
    model = LogisticRegression().fit(rows[: len(labeled)], [path.parent.name for path in labeled])
    chances = model.predict_proba(rows[len(labeled) :])
    verdicts = np.where(chances.max(1) > 0.9, model.classes_[chances.argmax(1)], "unknown")
    with (folder / "rival.csv").open("w", newline="") as file:
        csv.writer(file).writerows(zip(pool, verdicts, strict=True))


def timed(title: str, command: list[object], log: Path, stop_when=lambda: False) -> None:
    started = time.perf_counter()
    with log.open("a") as file:
        process = subprocess.Popen([sys.executable, *map(str, command)], stdout=file, stderr=file)
    is_killed = False
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        time.sleep(0.2)
        if not is_killed and (is_killed := stop_when()):
            os.kill(process.pid, 9)
    _, status, usage = ended
    if status and not is_killed:
        raise SystemExit(f"{title} failed. See {log}.")
    seconds, cpu = time.perf_counter() - started, usage.ru_utime + usage.ru_stime
    print(f"{title}: {seconds:.0f} s, {cpu:.0f} CPU-s, {usage.ru_maxrss * 1024 / 1e9:.1f} GB", flush=True)


def empty(cache: Path) -> None:
    for part in ("files", "embeddings", "indexes"):
        shutil.rmtree(cache / part, ignore_errors=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("task", type=Path)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("steps", nargs="*", help="rival, train, again, cached or predict")
    parser.add_argument("--files", type=int, default=5000)
    parser.add_argument("--size", default="3072x2048")
    flags, for_train = parser.parse_known_intermixed_args()
    if stray := [word for word in for_train if not word.startswith("--")]:
        parser.error(f"Put the steps before the flags for train, which are written --name=value: {stray[0]}")
    folder = flags.scratch.absolute() / f"{flags.files}-{flags.size}"
    cache, models, log = folder.parent / "cache", folder.parent / "onnx", folder / "log.txt"
    if flags.steps == ["as_rival"]:
        return rival(folder, models)
    if not (folder / "complete").exists():
        write_files(flags.task, folder, flags.files, tuple(map(int, flags.size.split("x"))))

    def toor(name: str, **values: object) -> list[object]:
        return ["-m", f"toor_tf.{name}", f"--cache_dir={cache}", *(f"--{k}={v}" for k, v in values.items())]

    def train(title: str) -> None:
        shutil.rmtree(run := folder / "run", ignore_errors=True)
        data = {"labeled": folder / "labeled", "unlabeled": folder / "pool"}
        timed(title, toor("train", **data, run_dir=run, export_dir=run / "model") + for_train, log)

    def files_read() -> int:
        names = (path.name.partition("-")[2] for path in cache.glob("files/*digests*"))
        return sum(len(RowCache(cache / "files", name, np.uint64).keys()) for name in names)

    predict = toor("predict", model=folder / "run", images=folder / "pool", output=folder / "out.csv")
    for step in flags.steps:
        if step == "rival":
            if not (models / "model.onnx").exists():
                from embedding_dinov2_baselines import write_models

                models.mkdir(exist_ok=True)
                write_models(models, 224)
            timed(step, [__file__, flags.task, flags.scratch, "as_rival", *size_flags(flags)], log)
        elif step == "train":
            timed("(converting)", toor("features", images=folder / "labeled") + for_train, log)
            empty(cache)
            train(step)
            for part in ("embeddings", "files", "indexes"):
                size = sum(path.stat().st_size for path in cache.glob(f"{part}/*/*"))
                print(f"  {part}: {size / flags.files / 1e3:.1f} kB a photo")
        elif step == "again":
            train(step)
        elif step == "cached":
            timed("predict, from the cache", predict, log)
        else:
            empty(cache)
            timed("predict, killed", predict, log, lambda: files_read() >= 0.8 * flags.files)
            print(f"  {files_read():,} files were done")
            timed("predict, run again", predict, log)
    return None


def size_flags(flags: argparse.Namespace) -> list[str]:
    return [f"--files={flags.files}", f"--size={flags.size}"]


if __name__ == "__main__":
    main()

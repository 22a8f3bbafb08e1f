"""How `train --recipe=fast` and `predict` scale with a pool. Needs Linux and a quiet machine.

    python benchmarks/pool_size.py --scratch=DIR
    python benchmarks/pool_size.py --scratch=DIR --pools 20000 --side=224 --steps=100

Start-up runs from the command to the first step after pre-training, with an empty cache, so it covers
listing, decoding and filling the bank. Memory is the peak of RssAnon, which the system can't reclaim.
To cap memory, run this inside a control group, as with `systemd-run --scope -p MemoryMax=2G`.
"""

import argparse
import io
import json
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
from PIL import Image


def write_images(folder: Path, count: int, side: int, seed: int) -> None:
    """Smooth random JPEGs, a thousand to a folder. The files repeat, but each is decoded and cached."""
    encoded = []
    for pixels in np.random.default_rng(seed).integers(0, 256, (min(count, 1000), 8, 8, 3), np.uint8):
        Image.fromarray(pixels).resize((side, side)).save(file := io.BytesIO(), "JPEG")
        encoded.append(file.getvalue())
    for index in range(count):
        path = folder / str(index // 1000) / f"{index}.jpg"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(encoded[index % 1000])


def watch_memory(process: subprocess.Popen, peaks: list[int]) -> None:
    while process.poll() is None:
        try:
            status = Path(f"/proc/{process.pid}/status").read_text()
        except OSError:
            return
        peaks += map(int, re.findall(r"RssAnon:\s*(\d+)", status))
        time.sleep(0.1)


def run(home: Path, name: str, *flags: str, mark: str = "") -> tuple[float, float]:
    """Seconds until the output shows `mark`, or else until the end; and the peak memory in MB."""
    started, seconds, peaks = time.monotonic(), None, [0]
    line = [sys.executable, "-m", f"toor_tf.{name}", *flags]
    with subprocess.Popen(line, cwd=home, stdout=subprocess.PIPE, text=True) as process:
        threading.Thread(target=watch_memory, args=(process, peaks)).start()
        for text in process.stdout or ():
            if mark and mark in text and seconds is None:
                seconds = time.monotonic() - started
    if process.returncode:
        sys.exit(f"{name} ended with {process.returncode}")
    return seconds or time.monotonic() - started, max(peaks) / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--scratch", required=True, help="A folder on a real disk.")
    parser.add_argument("--pools", type=int, nargs="+", default=[20_000, 200_000])
    parser.add_argument("--side", type=int, default=32)
    parser.add_argument("--steps", type=int, default=600)
    options = parser.parse_args()
    for number, count in enumerate(options.pools):
        home = Path(tempfile.mkdtemp(dir=options.scratch))
        try:
            for label in range(6):
                write_images(home / "labeled" / f"class{label}", 100, options.side, label)
            write_images(home / "pool", count, options.side, 6)
            flags = ["--labeled=labeled", "--unlabeled=pool", "--cache_dir=cache", "--run_dir=run", "--flip"]
            flags += ["--export_dir=model", f"--image_size={options.side}", f"--steps={options.steps}"]
            flags += [f"--eval_every={options.steps}", "--recipe=fast"]
            start_up, memory = run(home, "train", *flags, mark="Pre-training is done")
            pace = json.loads((home / "run/result.json").read_text())["seconds_per_step"]
            print(
                f"{count:,} images ({count * 3 * options.side**2 / 2**20:,.0f} MB of pixels): "
                f"start-up {start_up:.0f} s, {pace:.4f} s a step, {memory:,.0f} MB",
                flush=True,
            )
            if number == 0 and options.side == 32:
                seconds, _ = run(home, "predict", "--model=model", "--images=pool", "--output=out.csv")
                print(f"predict: {count / seconds:,.0f} images a second, start-up included", flush=True)
        finally:
            shutil.rmtree(home)


if __name__ == "__main__":
    main()

"""Each export of a run: its size, its accuracy on labeled images, and its time for one image.

    python benchmarks/exports.py --run_dir=runs/NAME --images=test

It needs the extras `onnx` and `litert`. The time is the median of single calls on decoded images.
"""

import argparse
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tensorflow as tf

from toor_tf import TrainedClassifier
from toor_tf.inputs.files.listing import list_images
from toor_tf.inputs.sources.given import image_batches
from toor_tf.serving.file_export import Runtime, export_file, format_module
from toor_tf.serving.run_export import export_run

WARM_UP_CALLS = 5


def labeled_pixels(model: TrainedClassifier, images: Path) -> tuple[np.ndarray, np.ndarray]:
    """Decoded as `predict` does it."""
    listing = list_images(images, labels="required")
    batches = list(image_batches(listing, model.image_size, model.decoding, model.cache_dir))
    labels = [listing.labels[place] for batch in batches for place in batch.rows]
    return np.concatenate([pixels for batch in batches for pixels in batch.batches()]), np.array(labels)


def exports(
    model: TrainedClassifier, run_dir: str, folder: Path, threads: int
) -> Iterator[tuple[str, int, Runtime]]:
    yield (
        "SavedModel",
        sum(path.stat().st_size for path in model.path.rglob("*") if path.is_file()),
        model.serve,
    )
    for title, name in (("ONNX", "onnx"), ("LiteRT", "litert")):
        export_file(run_dir, name, folder / name)
        content = (folder / name).read_bytes()
        yield title, len(content), format_module(name).load(content, threads)


def one_by_one(runtime: Runtime, pixels: np.ndarray) -> tuple[np.ndarray, float]:
    """The probabilities, and the median seconds of a call."""
    for _ in range(WARM_UP_CALLS):
        runtime(pixels[:1])
    rows, seconds = [], []
    for image in pixels:
        start = time.perf_counter()
        rows.append(np.asarray(runtime(image[None])["probabilities"])[0])
        seconds.append(time.perf_counter() - start)
    return np.array(rows), statistics.median(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--run_dir", required=True)
    parser.add_argument("--images", required=True, type=Path, help="Class folders or a manifest.")
    parser.add_argument("--threads", type=int, default=1, help="Of each runtime. Default: 1.")
    options = parser.parse_args()
    tf.config.set_visible_devices([], "GPU")
    tf.config.threading.set_intra_op_parallelism_threads(options.threads)
    tf.config.threading.set_inter_op_parallelism_threads(options.threads)
    lines, first = [], None
    with tempfile.TemporaryDirectory() as folder:
        model = TrainedClassifier(export_run(options.run_dir, folder)[0])
        pixels, labels = labeled_pixels(model, options.images)
        for title, size, runtime in exports(model, options.run_dir, Path(folder), options.threads):
            probabilities, seconds = one_by_one(runtime, pixels)
            first = probabilities if first is None else first
            accuracy = np.mean(np.array(model.classes)[probabilities.argmax(1)] == labels)
            lines.append(
                f"| {title} | {size / 1e6:.1f} MB | {accuracy:.2%} | {1000 * seconds:.1f} ms "
                f"| {np.abs(probabilities - first).max():.0e} |"
            )
    print(f"{len(labels):,} images of {model.image_size} pixels, {options.threads} thread(s)\n")
    print("| Export | Size | Accuracy | One image | Largest difference in a probability |")
    print("|---|---|---|---|---|", *lines, sep="\n")


if __name__ == "__main__":
    main()

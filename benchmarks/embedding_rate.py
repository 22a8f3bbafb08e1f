"""Times a backbone's embedding beside tuned PyTorch and ONNX Runtime. Needs a quiet machine.

    pip install torch==2.13.0 onnxruntime tf2onnx ai-edge-litert
    python benchmarks/embedding_rate.py --backbone=facebook/dinov2-small
    python benchmarks/embedding_rate.py --backbone=efficientnet-lite0

Each contender lives in a process of its own, and they take turns, so that drift hits all alike. All go from
uint8 pixels to the same features. A rival first tries several batch sizes, both with all cores on one batch
and with a batch on each core, and keeps its fastest. Ours runs as it does in training. bfloat16 is timed only
where the CPU has it, int8 only for DINOv2, and PyTorch only if it is installed.
"""

import argparse
import importlib.util
import multiprocessing
import os
import statistics
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import embedding_baselines as lite0_rivals
import embedding_dinov2_baselines as dinov2_rivals
import numpy as np
from PIL import Image
from sklearn.datasets import load_sample_images

from toor_tf.config.backbones import DINOV2, LITE0
from toor_tf.processor import core_count

# The rivals' module, the default size, and the images a core in a round.
BACKBONES = {DINOV2: (dinov2_rivals, 154, 32), LITE0: (lite0_rivals, 224, 128)}
own_job: Callable[[np.ndarray], np.ndarray]  # That of this process's contender.


def crops(count: int, size: int) -> np.ndarray:
    photos, corners = load_sample_images().images, np.random.default_rng(0).integers(0, 170, (count, 2))
    squares = [photos[place % 2][top:, left:][:256, :256] for place, (top, left) in enumerate(corners)]
    return np.stack([Image.fromarray(square).resize((size, size)) for square in squares])


def timed(pixels: np.ndarray) -> tuple[float, float, np.ndarray]:
    """Images a second, images a CPU-second, and the features."""
    wall, cpu = time.perf_counter(), time.process_time()
    features = own_job(pixels)
    return len(pixels) / (time.perf_counter() - wall), len(pixels) / (time.process_time() - cpu), features


def has_bfloat16() -> bool:
    from toor_tf.config.hardware import cpu_has_bfloat16

    return cpu_has_bfloat16()


def start_ours(pixels: np.ndarray, cores: int, backbone: str, precision: str) -> str:
    import tensorflow as tf

    from toor_tf.frozen.embedding.runner import Runner
    from toor_tf.frozen.embedding.thread_pools import own_thread_pools
    from toor_tf.networks.pretrained.spec import EncoderSpec

    global own_job
    tf.config.threading.set_intra_op_parallelism_threads(cores)
    tf.config.threading.set_inter_op_parallelism_threads(cores)
    spec = EncoderSpec(backbone, None, pixels.shape[1], pixels.shape[1], precision)
    with own_thread_pools():
        runner = Runner(spec, tf.distribute.get_strategy(), cores)
        runner.start()

    def own_job(images: np.ndarray) -> np.ndarray:
        return np.concatenate(list(runner.features(images.__getitem__, np.arange(len(images)))))

    own_job(pixels)
    return "as shipped"


def start_rival(pixels: np.ndarray, cores: int, folder: Path, make: Callable, *options: object) -> str:
    global own_job
    trials = []
    plans = [(cores, 1), (cores, 2), (cores, 4), (1, 4), (1, 16)]
    for streams, batch in [(cores, 4)] if True in options else plans:  # Each plan would be compiled anew.
        encode, pool = make(folder, cores // streams, *options), ThreadPoolExecutor(streams)

        def own_job(images: np.ndarray, encode=encode, pool=pool, batch=batch) -> np.ndarray:
            return np.concatenate(list(pool.map(encode, np.split(images, len(images) // batch))))

        encode(pixels[:batch])
        own_job(pixels[: batch * streams])
        trials.append((timed(pixels)[0], f"{streams} at a time, batches of {batch}", own_job))
    _, plan, own_job = max(trials, key=lambda trial: trial[0])
    return plan


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--backbone", default=LITE0, choices=BACKBONES)
    parser.add_argument("--size", type=int, help="a multiple of 14 for DINOv2 (154), of 32 for Lite0 (224)")
    parser.add_argument("--cores", type=int, default=core_count())
    parser.add_argument("--images", type=int, help="a core's images in a round: a multiple of 32")
    parser.add_argument("--compile", action="store_true", help="add torch.compile, which takes minutes")
    flags = parser.parse_args()
    module, size, count = BACKBONES[flags.backbone]
    size, count = flags.size or size, flags.images or count
    if count % 32:
        parser.error("--images must be a multiple of 32")
    if size % (step := 14 if flags.backbone == DINOV2 else 32):
        parser.error(f"--size must be a multiple of {step}")
    pixels, spawn = crops(count * flags.cores, size), multiprocessing.get_context("spawn")
    os.environ["TF_CPP_MIN_LOG_LEVEL"] = "3"
    processes, plans = {"toor_tf float32": ProcessPoolExecutor(1, spawn)}, {}
    warm_up, precisions = (
        (pixels[: BACKBONES[flags.backbone][2] // 2 * flags.cores], flags.cores),
        ["float32"],
    )
    if processes["toor_tf float32"].submit(has_bfloat16).result():
        processes["toor_tf mixed_bfloat16"] = ProcessPoolExecutor(1, spawn)
        precisions.append("bfloat16")
    if flags.backbone == DINOV2:
        processes["toor_tf int8"] = ProcessPoolExecutor(1, spawn)
    for name, process in processes.items():
        plans[name] = process.submit(start_ours, *warm_up, flags.backbone, name.split()[1]).result()
    rivals = {f"PyTorch {precision}": (module.pytorch, precision) for precision in precisions}
    if flags.backbone == DINOV2:
        rivals |= {
            f"PyTorch {precision}, oneDNN": (module.pytorch_onednn, precision) for precision in precisions
        }
        rivals["PyTorch int8"] = (module.pytorch, "int8")
    if flags.compile:
        rivals[f"PyTorch {precisions[-1]}, compiled"] = (module.pytorch, precisions[-1], True)
    if not importlib.util.find_spec("torch"):
        print("PyTorch is not installed, so it is left out.")
        rivals.clear()
    rivals["ONNX Runtime float32"] = (module.onnx_runtime,)
    if flags.backbone == DINOV2:
        rivals["ONNX Runtime int8"] = (module.onnx_runtime, "int8")
    # PyTorch takes its tensors from malloc. Left alone, glibc maps and faults in each large one anew.
    os.environ |= {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**32)}
    with tempfile.TemporaryDirectory() as folder:
        processes["toor_tf float32"].submit(module.write_models, Path(folder), size).result()
        for name, recipe in rivals.items():
            processes[name] = ProcessPoolExecutor(1, spawn)
            plans[name] = processes[name].submit(start_rival, *warm_up, Path(folder), *recipe).result()
    samples: dict[str, list] = {name: [] for name in processes}
    for _ in range(flags.rounds):
        for name, process in processes.items():
            samples[name].append(process.submit(timed, pixels).result())
    report(samples, plans)


def report(samples: dict[str, list], plans: dict[str, str]) -> None:
    reference, medians = samples["toor_tf float32"][0][2], {}
    for name, rounds in samples.items():
        rates, cpu_rates, features = zip(*rounds, strict=True)
        error = np.max(np.linalg.norm(features[0] - reference, axis=1) / np.linalg.norm(reference, axis=1))
        if not error < (0.3 if "int8" in name else 0.1 if "bfloat16" in name else 1e-3):
            raise SystemExit(f"{name} gives other features: an image's differ by {error:.1%}.")
        medians[name] = statistics.median(rates)
        print(
            f"{name}: {medians[name]:.1f} images a second ({min(rates):.1f} to {max(rates):.1f}), "
            f"{statistics.median(cpu_rates):.1f} a CPU-second; {plans[name]}; features within {error:.1e}"
        )
    for ours in (name for name in medians if name.startswith("toor_tf")):
        rivals = [name for name in medians if not name.startswith("toor_tf")]
        print(f"{ours}: {'; '.join(f'{medians[ours] / medians[name]:.2f}x {name}' for name in rivals)}")


if __name__ == "__main__":
    main()

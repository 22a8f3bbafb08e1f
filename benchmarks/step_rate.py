"""Times the paper's step beside stock Keras layers and tuned PyTorch. Needs a quiet machine.

    pip install torch==2.13.0
    python benchmarks/step_rate.py

Each contender lives in a process of its own, and they take turns, so that drift hits all alike.
A step of ours is a whole one: input pipeline, train_step and callback. Pixels are random.
"""

import argparse
import multiprocessing
import os
import statistics
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from unittest import mock

import numpy as np

STEP_GFLOP = 150
PRECISIONS = ("float32", "mixed_bfloat16")
Jobs = dict[str, Callable[[], int]]  # Each does some work, and returns how many steps or products.


def images(count: int) -> np.ndarray:
    return np.random.default_rng(count).integers(0, 256, (count, 32, 32, 3), np.uint8)


def ours(precision: str, recipe: str = "paper") -> Jobs:
    import tensorflow as tf

    import toor_tf
    from toor_tf.paper.streams.normalization import Normalizer
    from toor_tf.training.loop import StepGraph

    with mock.patch.object(Normalizer, "fit"):  # Whitening takes as long with any matrix.
        model = toor_tf.build_model(
            (images(2400), np.arange(2400) % 6),
            images(20_000),
            validation=(images(5000), np.arange(5000) % 6),
            recipe=recipe,
            precision=precision,
            flip=True,
            normalization="zca" if recipe == "paper" else "scale",
        )
    model.bank.filled.assign(1)
    model.bank.prediction.assign(np.random.default_rng(0).dirichlet([0.1] * 6, 20_000))
    model.visit_log.indices.assign(
        np.random.default_rng(0).integers(0, 20_000, model.visit_log.indices.shape)
    )
    callback = toor_tf.PoolCallback()
    callback.set_model(model)
    callback.on_train_begin()
    step_graph, batches = StepGraph(model), iter(model.stream())
    burst, bursts = model.settings.refresh_every, 1 if recipe == "paper" else 8
    square = tf.cast(tf.random.normal((2048, 2048)), precision.removeprefix("mixed_"))

    def steps() -> int:
        for _ in range(bursts):
            step_graph.run(burst)
            callback.on_train_batch_end(0)
        return burst * bursts

    def callbacks() -> int:
        for _ in range(5):
            model.step.assign_add(burst)
            callback.on_train_batch_end(0)
        return 5 * burst

    return {
        "step": steps,
        "callback": callbacks,
        "input": lambda: sum(1 for _ in range(80) if next(batches)),
        "matmul": lambda: len([square @ square for _ in range(4)]),
    }


def stock_keras(precision: str) -> Jobs:
    import keras

    def batch_norm(momentum: float) -> keras.layers.Layer:
        return keras.layers.BatchNormalization(momentum=momentum)

    with mock.patch("toor_tf.networks.backbones.FusedBatchNormalization", batch_norm):
        return {"step": ours(precision)["step"]}


def pytorch(precision: str) -> Jobs:
    import torch
    from torch_twin import Stream, Twin, paper_settings

    settings = paper_settings()
    # As ours does, it holds its images whitened.
    labeled, pool = torch.randn(2400, 32, 32, 3), torch.randn(20_000, 32, 32, 3)
    stream = Stream(settings, labeled, torch.arange(2400) % 6, pool)
    twin = Twin(settings, len(pool), precision != "float32")
    twin.step.fill_(settings.pretrain_steps)
    twin.bank.prediction.copy_(torch.from_numpy(np.random.default_rng(0).dirichlet([0.1] * 6, 20_000)))
    twin.bank.refresh()
    square = torch.randn(2048, 2048, dtype=getattr(torch, precision.removeprefix("mixed_")))

    def steps() -> int:
        twin.run(stream.burst(int(twin.step)))
        return settings.refresh_every

    return {"step": steps, "matmul": lambda: len([square @ square for _ in range(4)])}


def serve(pipe: Connection, make: Callable[..., Jobs], arguments: tuple[str, ...]) -> None:
    """Answers each request with the wall and CPU seconds per unit of each job."""
    jobs = make(*arguments)
    while pipe.recv():
        times = {}
        for name, job in jobs.items():
            wall, cpu = time.perf_counter(), time.process_time()
            count = job()
            wall = time.perf_counter() - wall
            time.sleep(0.3)  # Prefetching that the job set off counts as its own CPU time.
            times[name] = (wall / count, (time.process_time() - cpu) / count)
        pipe.send(times)


def measure(rounds: int) -> dict[str, list[dict[str, tuple[float, float]]]]:
    contenders: dict[str, tuple] = {"stock Keras float32": (stock_keras, "float32")}
    for precision in PRECISIONS:
        contenders |= {
            f"toor_tf {precision}": (ours, precision),
            f"PyTorch {precision}": (pytorch, precision),
        }
        contenders[f"PyTorch {precision}, malloc tuned"] = (pytorch, precision)
    contenders["fast recipe"] = (ours, PRECISIONS[-1], "fast")
    context, pipes = multiprocessing.get_context("spawn"), {}
    for name, (make, *arguments) in contenders.items():
        # PyTorch takes its tensors from malloc. Left alone, glibc maps and faults in each large one anew.
        malloc = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**32)}
        pipes[name], far_end = context.Pipe()
        with mock.patch.dict(os.environ, malloc if "malloc" in name else {"TF_CPP_MIN_LOG_LEVEL": "3"}):
            context.Process(target=serve, args=(far_end, make, tuple(arguments)), daemon=True).start()
        far_end.close()
        pipes[name].send(True)
    for pipe in pipes.values():
        pipe.recv()  # The warm-up.
    samples: dict[str, list] = {name: [] for name in pipes}
    for _ in range(rounds):
        for name, pipe in pipes.items():
            pipe.send(True)
            samples[name].append(pipe.recv())
    for pipe in pipes.values():
        pipe.send(False)
    return samples


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rounds", type=int, default=5)
    samples = measure(parser.parse_args().rounds)

    def median(name: str, job: str = "step", clock: int = 0) -> float:
        return statistics.median(sample[job][clock] for sample in samples[name])

    for name, rounds in samples.items():
        walls = [sample["step"][0] for sample in rounds]
        line = f"{name}: {median(name):.4f} s a step ({min(walls):.4f} to {max(walls):.4f})"
        for job in ("input", "callback") if "input" in rounds[0] else ():
            line += f"; {job} {median(name, job, 1) / median(name, 'step', 1):.1%} of its CPU time"
        print(line)
    for precision in PRECISIONS:
        name, rival = f"toor_tf {precision}", f"PyTorch {precision}"
        peak = 2 * 2048**3 / 1e9 / min(sample["matmul"][0] for sample in samples[name] + samples[rival])
        print(
            f"{precision}: {median(rival) / median(name):.2f}x PyTorch, "
            f"{median(f'{rival}, malloc tuned') / median(name):.2f}x with its malloc tuned, "
            f"{median('stock Keras float32') / median(name):.2f}x stock Keras in float32, "
            f"{STEP_GFLOP / median(name) / peak:.0%} of the best matrix multiply ({peak:.0f} GFLOP/s)"
        )


if __name__ == "__main__":
    main()

"""Measures the CPU time that the host spends on a step of the paper's recipe, beside the device's work.

    python benchmarks/host_work.py

It needs no GPU. A second logical CPU stands in for one, and the step only takes its batch and records its
visits. So this counts the stream, its prefetching, the loop and the bank's refreshes, and it leaves out
launching the step's kernels and the copy over the bus. Pixels are random.
"""

import argparse
import statistics
import time
from unittest import mock

import numpy as np
import tensorflow as tf
from step_rate import images

import toor_tf
from toor_tf.config import hardware
from toor_tf.paper.streams.batches import Batch
from toor_tf.paper.streams.normalization import Normalizer
from toor_tf.paper.toor.visit_log import Visits
from toor_tf.training.loop import StepGraph

POOL = 20_000
# The regulariser, and the labeled and pool images in a batch. The last is FixMatch's own.
CASES = (("pi", 50, 50), ("fixmatch", 50, 50), ("fixmatch", 64, 448))


def milliseconds_a_step(case: tuple[str, int, int], has_gpu: bool, steps: int, rounds: int) -> list[float]:
    with mock.patch.object(Normalizer, "fit"), tf.device("CPU:1" if has_gpu else "CPU:0"):
        model = toor_tf.build_model(
            (images(2400), np.arange(2400) % 6),
            images(POOL),
            validation=(images(60), np.arange(60) % 6),
            recipe="paper",
            **dict(zip(("regularizer", "labeled_batch", "unlabeled_batch"), case, strict=True)),
            flip=True,
            normalization="zca",
            xla="off",
        )
    predictions = tf.constant(np.random.default_rng(0).dirichlet([0.1] * 6, POOL), tf.float32)

    def empty_step(batch: Batch) -> dict[str, tf.Tensor]:
        rows = tf.gather(predictions, batch["pool_index"])
        model.visit_log.record(model.step, batch["pool_index"], Visits(rows, rows[:, 0], rows[:, 1]))
        model.step.assign_add(1)
        return {"losses/total": rows[0, 0]}

    model.train_step = empty_step
    model.bank.filled.assign(1)
    callback, graph, burst = toor_tf.PoolCallback(), StepGraph(model), model.options.refresh_every
    callback.set_model(model)
    callback.on_train_begin()
    times = []
    for _ in range(1 + rounds):  # The first traces the graphs.
        started = time.process_time()
        for _ in range(steps // burst):
            graph.run(burst)
            callback.on_train_batch_end(0)
        times.append(1000 * (time.process_time() - started) / steps)
    return times[1:]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    tf.config.set_visible_devices([], "GPU")
    [cpu] = tf.config.list_physical_devices("CPU")
    tf.config.set_logical_device_configuration(cpu, [tf.config.LogicalDeviceConfiguration()] * 2)
    for case in CASES:
        few = 10 if case[2] > 100 else 80  # Whitening a large batch on a CPU is slow.
        for has_gpu, title, steps in ((True, "in the step", 800), (False, "in tf.data", few)):
            with mock.patch.object(hardware, "has_gpu", return_value=has_gpu):
                times = milliseconds_a_step(case, has_gpu, steps, rounds)
            print(
                f"{case}, views made {title}: {statistics.median(times):.2f} CPU-ms a step "
                f"({min(times):.2f} to {max(times):.2f})"
            )


if __name__ == "__main__":
    main()

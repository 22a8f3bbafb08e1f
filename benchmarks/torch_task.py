"""Writes the paper's CIFAR-10 task, as `train --dataset=cifar10 --zeta=0.5` draws it, for torch_training.py.

    python benchmarks/torch_task.py task.npz

This needs TensorFlow and the training does not, so the two may run on different machines.
"""

import argparse

import numpy as np

from toor_tf.config.settings import Settings
from toor_tf.inputs.sources.task_loader import load_task


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("file")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--data_dir", help="TFDS' folder")
    flags = parser.parse_args()
    task, _ = load_task(Settings(dataset="cifar10", zeta=0.5, seed=flags.seed, data_dir=flags.data_dir))
    data = task.training
    arrays = {"seed": flags.seed, "pool": np.concatenate([*data.pool.batches()]), "known": task.truly_known()}
    for name, part in (("labeled", data.labeled), ("validation", data.validation), ("test", task.test)):
        arrays |= {name: np.concatenate([*part.images.batches()]), f"{name}_labels": part.labels}
    np.savez(flags.file, **arrays)
    print(task.describe())


if __name__ == "__main__":
    main()

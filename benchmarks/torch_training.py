"""Trains the PyTorch twin on the paper's CIFAR-10 task, with the OOD images weighing 0, 1 and w.

    python benchmarks/torch_task.py task.npz
    python benchmarks/torch_training.py task.npz FOLDER --steps=36000 --arms 0 1 w

The arms start from the same weights and get the same batches, augmentation and dropout. On a GPU they run
side by side, as CUDA graphs in bfloat16. FOLDER gets history.csv and a checkpoint. A second call resumes.
"""

import argparse
import csv
import functools
import math
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from sklearn.metrics import roc_auc_score
from torch import Tensor
from torch_twin import Burst, Stream, Twin, Whitening, paper_settings

# A shorter run's defaults differ.
AT_FULL_LENGTH = {"adversarial_weight": 1.0, "regularizer_weight": 1.0, "learning_rate": 3e-4}
ARMS = {
    "0": AT_FULL_LENGTH | {"adversarial_weight": 0.0},
    "1": AT_FULL_LENGTH | {"transferability": "none"},
    "w": AT_FULL_LENGTH,
    "labels": {"method": "supervised"},
}
DEVICE = "cuda" if torch.cuda.is_available() else "cpu"
Row = dict[str, str | float]


def restore(twin: Twin, saved: list[Tensor]) -> None:
    """In place, since a CUDA graph holds the tensors' addresses."""
    for tensor, value in zip(twin.tensors(), saved, strict=True):
        tensor.copy_(value)


class Arm:
    """A twin that trains on whatever `burst` holds. On a GPU it replays CUDA graphs on its own stream."""

    def __init__(self, twin: Twin, burst: Burst) -> None:
        self.twin, self.burst, self.labels_only = twin, burst, twin.settings.method == "supervised"
        self.stream = torch.cuda.Stream() if DEVICE == "cuda" else None
        self.graphs: dict[bool, torch.cuda.CUDAGraph] = {}

    def start(self, step: int) -> None:
        pretraining = self.labels_only or step < self.twin.settings.pretrain_steps
        run = functools.partial(self.twin.pretrain if pretraining else self.twin.run, self.burst)
        if not self.stream:
            run()
            return
        if pretraining not in self.graphs:
            self.graphs[pretraining] = self._capture(run)
        self.stream.wait_stream(torch.cuda.current_stream())
        with torch.cuda.stream(self.stream):
            self.graphs[pretraining].replay()

    def join(self) -> None:
        if self.stream:
            torch.cuda.current_stream().wait_stream(self.stream)

    def _capture(self, run: Callable[[], None]) -> torch.cuda.CUDAGraph:
        """A first run chooses the step's kernels. What it learns is undone."""
        torch.cuda.synchronize()
        with torch.cuda.stream(self.stream):
            saved = [tensor.clone() for tensor in self.twin.tensors()]
            run()
            restore(self.twin, saved)
        graph = torch.cuda.CUDAGraph()
        with torch.cuda.graph(graph, stream=self.stream):
            run()
        return graph


class Experiment:
    def __init__(self, file: Path, steps: int, arms: list[str]) -> None:
        task = np.load(file)
        given = {"steps": steps, "seed": int(task["seed"])}
        self.settings = paper_settings(**given)
        self.known = task["known"] == 1  # The pool's truth, which only `figures` reads.
        parts = ("labeled", "validation", "test")
        self.labels = {part: torch.tensor(task[f"{part}_labels"], device=DEVICE).long() for part in parts}
        pixels = {part: torch.tensor(task[part], device=DEVICE) for part in (*parts, "pool")}
        whiten = Whitening(torch.cat([pixels["labeled"], pixels["pool"]]))
        self.images = {part: whiten(each) for part, each in pixels.items()}
        self.stream = Stream(
            self.settings, self.images["labeled"], self.labels["labeled"], self.images["pool"]
        )
        self.burst = self.stream.burst(0)
        self.arms = {
            name: Arm(
                Twin(paper_settings(**given, **ARMS[name]), len(self.known), DEVICE == "cuda", DEVICE),
                self.burst,
            )
            for name in arms
        }
        self.step = 0
        self.history: list[Row] = []

    def advance(self) -> None:
        """One burst of every arm."""
        for held, drawn in zip(self.burst, self.stream.burst(self.step), strict=True):
            held.copy_(drawn)
        for arm in self.arms.values():
            arm.start(self.step)
        for arm in self.arms.values():
            arm.join()
        self.step += self.settings.refresh_every
        if self.step == self.settings.pretrain_steps:
            for arm in self.arms.values():
                arm.twin.fill_bank(self.images["pool"])

    def figures(self, name: str) -> Row:
        twin = self.arms[name].twin
        row: Row = {"arm": name, "step": self.step}
        for part in ("validation", "test"):
            _, logits = twin.infer(self.images[part])
            row[f"{part}_accuracy"] = (logits.argmax(1) == self.labels[part]).double().mean().item()
        if self.arms[name].labels_only:  # Its steps visit no pool image.
            twin.fill_bank(self.images["pool"])
        inside = twin.bank.inside.double().cpu().numpy()
        return row | {
            "pool_auroc": roc_auc_score(self.known, twin.bank.prediction.amax(1).cpu().numpy()),
            "id_share": inside.mean().item(),
            "recycled_share": inside[~self.known].mean().item(),
        }

    def train(self, deadline: float) -> None:
        """To the last step, or until `time.monotonic` passes the deadline."""
        while self.step < self.settings.steps and time.monotonic() < deadline:
            self.advance()
            if self.step % self.settings.eval_every == 0 or self.step == self.settings.steps:
                for name in self.arms:
                    self.history.append(self.figures(name))
                    print(line(self.history[-1]), flush=True)

    def _identity(self) -> list:
        return [self.settings.steps, self.settings.seed, *self.arms]

    def save(self, checkpoint: Path) -> None:
        tensors = [arm.twin.tensors() for arm in self.arms.values()]
        torch.save([self._identity(), self.step, self.history, tensors], checkpoint.with_suffix(".partial"))
        checkpoint.with_suffix(".partial").replace(checkpoint)

    def resume(self, checkpoint: Path) -> None:
        identity, self.step, self.history, tensors = torch.load(checkpoint, DEVICE, weights_only=True)
        if identity != self._identity():
            raise SystemExit(f"{checkpoint} has other steps, seed or arms: {identity}. Name another folder.")
        for arm, saved in zip(self.arms.values(), tensors, strict=True):
            restore(arm.twin, saved)


def line(row: Row) -> str:
    return "  ".join(
        f"{key} {round(value, 4) if isinstance(value, float) else value}" for key, value in row.items()
    )


def main() -> None:
    started = time.monotonic()
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("task", type=Path, help="the file that torch_task.py wrote")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--steps", type=int, default=500_000, help="every schedule scales with it")
    parser.add_argument("--arms", nargs="+", choices=ARMS, default=list(ARMS))
    parser.add_argument("--seconds", type=float, default=math.inf, help="stop and save after so long")
    flags = parser.parse_args()
    settings = paper_settings(steps=flags.steps)
    turns = (flags.steps, settings.pretrain_steps, settings.eval_every, round(0.8 * flags.steps))
    if any(step % settings.refresh_every for step in turns):
        parser.error("The schedules must turn at whole bursts. Give --steps a multiple of 1,000.")
    torch.backends.cudnn.benchmark = True
    experiment, checkpoint = Experiment(flags.task, flags.steps, flags.arms), flags.folder / "checkpoint.pt"
    flags.folder.mkdir(parents=True, exist_ok=True)
    if checkpoint.exists():
        experiment.resume(checkpoint)
    experiment.train(started + flags.seconds)
    experiment.save(checkpoint)
    print(f"{experiment.step:,} of {flags.steps:,} steps are done.")
    if not (history := experiment.history):
        return
    with (flags.folder / "history.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, history[0])
        writer.writeheader()
        writer.writerows(history)
    print("Best on validation:")
    for name in flags.arms:
        print(
            line(
                max(
                    (row for row in history if row["arm"] == name), key=lambda row: row["validation_accuracy"]
                )
            )
        )


if __name__ == "__main__":
    main()

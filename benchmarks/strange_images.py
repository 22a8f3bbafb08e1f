"""How many images of other sets get a class, and what the guard against them costs on new images.

    python benchmarks/strange_images.py OUTPUT_FOLDER SET_FOLDER,SET_FOLDER... TASK_FOLDER...

embedded_tasks.py describes the task folders. A set folder holds images at any depth. Each task is shown 80
images of every set but the one that its pool lies in, and eight frames such as a broken camera gives. These
are embedded as the task's own images were, so that their size can't give them away. "Unguarded" is the same
model without its guard. The new images are those of new.csv, or else the test images.
"""

import dataclasses
import functools
import sys
from pathlib import Path

import numpy as np
from embedded_tasks import EmbeddedTask, macro_f1, tabulate
from PIL import Image

from toor_tf.frozen.embedding.embed import embed
from toor_tf.frozen.solver.decision import STRANGE_SCORE
from toor_tf.inputs.images.arrays import resized_set
from toor_tf.networks.pretrained.spec import EncoderSpec

IMAGES_A_SET = 80


def embedded(images: list[np.ndarray], spec: EncoderSpec) -> np.ndarray:
    names = [str(number) for number in range(len(images))]
    return embed({"all": resized_set(images, spec.image_size, names)}, spec)["all"][:]


@functools.cache
def sample_of(folder: Path, spec: EncoderSpec) -> np.ndarray:
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    chosen = np.random.default_rng(0).permutation(len(paths))[:IMAGES_A_SET]
    return embedded([np.array(Image.open(paths[place]).convert("RGB")) for place in chosen], spec)


@functools.cache
def blank_frames(spec: EncoderSpec) -> np.ndarray:
    """Black, dark, grey, white and blue, and noise that is coloured, grey and faint."""
    shape, random = (spec.image_size, spec.image_size, 3), np.random.default_rng(0)
    frames = [np.full(shape, colour) for colour in (0, 16, 128, 255, (0, 0, 255))]
    noise = random.integers(256, size=shape)
    frames += [noise, noise[..., [0, 0, 0]], noise // 32]
    return embedded([frame.astype(np.uint8) for frame in frames], spec)


def figures(task: EmbeddedTask, others: np.ndarray, blanks: np.ndarray) -> dict:
    guarded = task.solve().decision
    new, truth = (task.new, task.new_truth) if len(task.new) else (task.test, task.test_labels)
    result = {"New images that are called strange": np.mean(guarded.decide(new).known_score == STRANGE_SCORE)}
    for name, decision in {"unguarded": dataclasses.replace(guarded, guard=None), "guarded": guarded}.items():
        result |= {
            f"Images of other sets that get a class, {name}": decision.decide(others).kept.mean(),
            f"Blank frames that get a class, {name}": decision.decide(blanks).kept.mean(),
            f"F1 on new images, {name}": macro_f1(truth, decision.decide(new).answer),
        }
    return result


def measure(task: EmbeddedTask, sets: list[Path]) -> dict:
    others = [sample_of(folder, task.spec) for folder in sets if not task.image_set.is_relative_to(folder)]
    return figures(task, np.vstack(others), blank_frames(task.spec))


if __name__ == "__main__":
    set_folders = [Path(folder).resolve() for folder in sys.argv[2].split(",")]
    tasks = [Path(folder) for folder in sys.argv[3:]]
    tabulate(tasks, functools.partial(measure, sets=set_folders), Path(sys.argv[1]))

"""What the embeddings of our own networks are made of. It can be read without loading TensorFlow."""

import math

import numpy as np

from toor_tf.networks.pretrained import dinov2_weights

# Raise one of these when the features of an image change, other than by the tables below.
LITE0_VERSION = 2
_DINOV2_VERSION = 1

# The widths of the summaries that `lite0` lists, in its order.
LITE0_PARTS = (300, 820, 40, 112, 192, 1280)

# After which block of twelve, and which function of `dinov2` summarises its normalised tokens. Only the
# last block's tokens have a gain and a bias. A model of another depth is read at the same shares of it.
DINOV2_SUMMARIES = (
    (3, "_mean_patch"),
    (6, "_patch_deviation"),
    (9, "_central_patch"),
    (12, "_patch_deviation"),
    (12, "_class_token"),
)

# An embedding that has a box begins with it: xmin, ymin, xmax and ymax, as fractions of the image's sides.
# Then comes its diffuseness: the share of the patches over which the attention is spread.
BOX_COLUMNS, DIFFUSENESS_COLUMN, LEADING_COLUMNS = slice(0, 4), 4, 5

# What a look for a subject gives of the last block's tokens. `subject` explains looks.
LOOK_SUMMARIES = ("_attended_patch", "_class_token")
SUBJECT_VERSION = 2  # Raise this when `subject`, or anything that it reads here, changes.
# By a model's depth and heads: the heads that follow a subject best, by their blocks. Otherwise all of the
# last two blocks' are taken. In DINOv2-S some of those mostly attend to the background.
_SUBJECT_HEADS = {(12, 6): {11: (3, 4), 12: (4,)}}
_EDGE_WEIGHT = 0.1  # Of the attention on the top and the bottom row, where cameras print the time.


def subject_heads(depth: int, heads: int) -> dict[int, np.ndarray]:
    """For some blocks, a weight for each head."""
    chosen = _SUBJECT_HEADS.get(
        (depth, heads), dict.fromkeys({max(depth - 1, 1), depth}, tuple(range(heads)))
    )
    return {block: np.isin(range(heads), each).astype(np.float32) for block, each in chosen.items()}


def patch_weights(grid: int) -> np.ndarray:
    """What the attention on each patch counts for."""
    weights = np.ones((grid, grid), np.float32)
    weights[[0, -1]] = _EDGE_WEIGHT
    return weights.ravel()


def second_look_size(size: int, patch: int) -> int:
    """At three quarters of the first look's side, it takes about half as long."""
    return patch * dinov2_grid(size * 3 // 4, patch)


def dinov2_summaries(depth: int) -> list[tuple[int, str]]:
    """`DINOV2_SUMMARIES` for a model with so many blocks."""
    return [(math.ceil(block * depth / 12), summary) for block, summary in DINOV2_SUMMARIES]


def dinov2_grid(size: int, patch: int) -> int:
    """The whole number of patches that is nearest to `size` pixels."""
    return max(1, math.floor(size / patch + 0.5))


def dinov2_parts(name: str) -> tuple[int, ...]:
    return (dinov2_weights.read_config(name).width,) * len(DINOV2_SUMMARIES)


def subject_parts(name: str) -> tuple[int, ...]:
    """A look's summaries are one part."""
    return (dinov2_weights.read_config(name).width * len(LOOK_SUMMARIES),)


def look_width(name: str, size: int) -> int:
    config = dinov2_weights.read_config(name)
    return config.width * len(LOOK_SUMMARIES) + dinov2_grid(size, config.patch) ** 2


def dinov2_identity(name: str) -> list[object]:
    """All that decides the features of an image of a given size."""
    config = tuple(dinov2_weights.read_config(name))
    return [_DINOV2_VERSION, list(DINOV2_SUMMARIES), config, dinov2_weights.digest(name)]

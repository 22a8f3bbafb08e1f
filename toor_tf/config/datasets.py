"""What is fixed about the named data sets: the paper's splits, and facts about their images."""

from typing import Any

_PAPER = {"recipe": "paper", "num_unlabeled": 20_000, "image_size": 32}
_DIGIT_CLASSES = tuple("012345")

DATASET_DEFAULTS: dict[str, dict[str, Any]] = {
    "digits": {
        "known_classes": _DIGIT_CLASSES,
        "labels_per_class": 10,
        "num_unlabeled": 500,
        "num_validation": 120,
        "image_size": 16,
        "flip": False,
    },
    "cifar10": _PAPER
    | {
        "known_classes": ("bird", "cat", "deer", "dog", "frog", "horse"),
        "labels_per_class": 400,
        "num_validation": 5000,
        "flip": True,
    },
    "svhn": _PAPER
    | {"known_classes": _DIGIT_CLASSES, "labels_per_class": 100, "num_validation": 7326, "flip": False},
    "cifar100_imagenet": _PAPER | {"labels_per_class": 100, "num_validation": 5000, "flip": True},
}

# Where the `paper` recipe treats a data set specially.
PAPER_RECIPE_BY_DATASET: dict[str, dict[str, Any]] = {
    "cifar10": {"normalization": "zca"},
    "cifar100_imagenet": {"normalization": "zca"},
    "svhn": {"threshold": 0.95, "vat_norm": 1.0},
}

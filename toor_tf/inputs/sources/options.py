"""What the sources are told. The fields are named as the settings are."""

import dataclasses
from collections.abc import Callable
from typing import Any

SizeRule = Callable[[int | None], int]  # From the images' typical side to the size that they are stored at.


@dataclasses.dataclass(frozen=True)
class FileOptions:
    """Where a user's files are, and how their manifests are read."""

    labeled: str | None
    unlabeled: tuple[str, ...] | None
    validation: str | None
    test: str | None
    answers: tuple[str, ...] | None
    encoding: str | None
    columns: tuple[str, ...] | None
    blank_labels: tuple[str, ...] | None
    class_labels: tuple[str, ...] | None
    cache_dir: str | None
    run_dir: str | None
    export_dir: str | None


@dataclasses.dataclass(frozen=True)
class SplitOptions:
    """How a task is cut from a data set. Classes and counts are None until the data settles them."""

    dataset: str
    data_dir: str | None
    seed: int
    zeta: float
    known_classes: tuple[str, ...]
    labels_per_class: int
    num_unlabeled: int
    num_validation: int

    def with_defaults(self, **defaults: Any) -> "SplitOptions":
        missing = {name: value for name, value in defaults.items() if getattr(self, name) is None}
        return dataclasses.replace(self, **missing)

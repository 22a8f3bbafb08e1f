"""An experiment: panels, each a grid of rows and columns, repeated over seeds."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from toor_tf.config.settings import Settings, flag_text
from toor_tf.errors import ToorError

# The settings of `train` that an experiment chooses for each run, and what to use instead.
RESERVED_SETTINGS = {
    "seed": "Use --seeds, or `seeds` in the file.",
    "run_dir": "Use --output_dir.",
    "export_dir": "Use --output_dir.",
}


class Figure(NamedTuple):
    """How a figure is shown. `scale` turns the stored value into the shown one."""

    label: str
    scale: float = 1
    decimals: int = 2


FIGURES = {
    "test_accuracy": Figure("Test accuracy (%)", scale=100),
    "validation_accuracy": Figure("Validation accuracy (%)", scale=100),
    "pool_auroc": Figure("Pool AUROC", decimals=3),
    "estimated_zeta": Figure("Estimated zeta"),
    "true_zeta": Figure("True zeta"),
    "recycled_share": Figure("OOD counted as ID (%)", scale=100),
    "mean_score_in_distribution": Figure("Mean score, ID"),
    "mean_score_recyclable": Figure("Mean score, recyclable"),
    "mean_score_discarded": Figure("Mean score, discarded"),
    "best_step": Figure("Best step", decimals=0),
    "train_seconds": Figure("Training time (s)", decimals=0),
    "seconds_per_step": Figure("Step time (ms)", scale=1000, decimals=1),
}


class Estimate(NamedTuple):
    mean: float
    deviation: float | None = None


@dataclasses.dataclass(frozen=True)
class Entry:
    """A named row or column, and the settings that make it."""

    name: str = ""
    settings: Mapping[str, Any] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Panel(Entry):
    """One table. If `swept` names a setting, the columns are its values."""

    rows: tuple[Entry, ...]
    columns: tuple[Entry, ...]
    swept: str | None
    paper: Mapping[tuple[str, str, str], Estimate]  # By figure, row and column.


@dataclasses.dataclass(frozen=True, kw_only=True)
class Pipeline:
    """The content of a pipeline file. A file without panels or columns has one unnamed of each."""

    name: str
    title: str
    notes: tuple[str, ...]
    seeds: tuple[int, ...]
    settings: Mapping[str, Any]
    panels: tuple[Panel, ...]
    figures: tuple[str, ...]
    plot: bool
    plot_history: bool
    overrides: Settings = dataclasses.field(default_factory=Settings)


def swept_column(setting: str, value: Any) -> Entry:
    return Entry(flag_text(value).removesuffix(".0"), {setting: value})


def parse_seeds(texts: Iterable[str]) -> tuple[int, ...]:
    try:
        seeds = tuple(Settings.from_mapping({"seed": text}).seed for text in texts)
    except ToorError:
        seeds = ()
    if not seeds or len(set(seeds)) < len(seeds):
        raise ToorError("Seeds must be different whole numbers from 0 to 2147483647, such as 0,1,2.")
    return seeds

"""The departures from the default method that flags can ask for."""

import dataclasses
from typing import Literal

Use = Literal["labels", "whole_pool", "known_pool"]


@dataclasses.dataclass(frozen=True)
class SolverOptions:
    use: Use = "known_pool"  # Which pool images get pseudo-labels: for supervised, plain and toor.
    pool_weight: float = 1.0  # Scales the pseudo-labels.
    rejected_weight: float = 0.0  # Of the pseudo-labels of images that are probably unknown.
    detector: Literal["graph", "softmax"] = "graph"  # What known_score comes from.
    temperature: float = 0.8  # Of the softmax score.
    threshold: float | None = None  # A fixed cut on the detector's score, which then becomes 0.5.
    source: Literal["auto", "same", "other"] = "auto"  # Whether the pool is from the labels' source.
    finds_near_copies: bool = True  # Whether labeled images with close features are held out together.
    seed: int = 0

"""The figures of result.json that a pipeline can tabulate."""

from typing import NamedTuple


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

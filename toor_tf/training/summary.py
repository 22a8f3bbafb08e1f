"""The last lines of a run's log."""

import logging
from typing import Any

from toor_tf.runs.folder import RunFolder

_LOG = logging.getLogger(__name__)


def log_summary(folder: RunFolder, result: dict[str, Any]) -> None:
    _LOG.info(
        "Validation accuracy: %.2f%%, at step %s",
        100 * result["validation_accuracy"],
        f"{result['best_step']:,}",
    )
    if result["test_accuracy"] is not None:
        _LOG.info("Test accuracy: %.2f%%", 100 * result["test_accuracy"])
    if result["estimated_zeta"] is not None:
        _LOG.info("Pool: %.0f%% treated as unknown", 100 * result["estimated_zeta"])
    if result["pool_auroc"] is not None:
        _LOG.info("Pool AUROC: %.3f", result["pool_auroc"])
    if result["detector"] and not result["detector"]["reliable"]:
        _LOG.warning("%s", result["detector"]["message"])
    _LOG.info("Model: %s\nReport: %s", result["export"], folder.path / "report.html")

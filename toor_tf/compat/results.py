"""What the files of a finished run may lack."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

IMPLIED_RESULT: dict[str, Any] = {
    "validation_method": "held_out",
    "validation_balanced_accuracy": None,
    "test_balanced_accuracy": None,
    "validation_interval": None,
    "test_interval": None,
    "validation_balanced_interval": None,
    "test_balanced_interval": None,
    "zeta_range": None,
    "views": None,
    "word_weights": None,
    "backbone": None,
    "pretrained": False,
    "fine_tuning": None,
    "validation_note": None,
    "found": None,
    "num_distinct": None,
    "pool_precision": None,
    "pool_recall": None,
    "pool_f1": None,
    "pool_source": None,
}


def former_location(settings: Mapping[str, Any], export: str) -> str | None:
    """Where a run was made whose record does not say. Its `export` shows the working folder of the time."""
    run_dir, export_dir = Path(settings["run_dir"]), Path(settings["export_dir"])
    if run_dir.is_absolute():
        return str(run_dir)
    depth, parents = len(export_dir.parts), Path(export).parents
    return None if export_dir.is_absolute() or depth >= len(parents) else str(parents[depth] / run_dir)

"""Brings the run.json and the flags.cfg of releases up to 0.3.0 to today's settings."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

RECORD_VERSION = 2  # Of run.json.
FIRST_FLAGS_HEADER = "# Every setting of this run. To resume it: python -m toor_tf.train --flagfile=THIS_FILE"

# Settings that are newer than some stored runs, each with the value that those runs had.
_IMPLIED_SETTINGS: dict[str, Any] = {
    "soft_label_weight": 0.0,
    "rejected_share": 1.0,
    "adversarial_ramp": 0.8,
    "alignment": "features",
    "distillation_weight": 0.0,
    "discriminator": "id_vs_ood",
}


def _file_decoding(settings: Mapping[str, Any]) -> int | None:
    """The version of the rules by which a run read the user's images. None for a named data set."""
    dataset = settings.get("dataset")
    if dataset and not (dataset.startswith(".") or Path(dataset).is_absolute()):
        return None
    return int(settings.get("decoding_version", 1))


def _migrated_settings(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The values may be text."""
    settings = _IMPLIED_SETTINGS | dict(stored)
    settings.pop("decoding_version", None)
    recipe_version = int(settings.pop("recipe_version", 1))
    if settings.get("method") == "mtcf" and (settings.get("recipe") != "fast" or recipe_version < 3):
        settings["regularizer_weight"] = 75.0  # What it trained with, whatever it stored.
    if decoding := _file_decoding(stored):
        settings["class_labels"] = "*"  # Each label was a class as it was written.
    if decoding == 1:
        settings.setdefault("white_level", 65535.0)  # It kept the high byte of 16-bit samples.
    if decoding in (1, 2):
        settings.setdefault("background", "white")
    return settings


def migrated_record(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The content of a run.json of any version, as today's."""
    if stored["format_version"] >= RECORD_VERSION:
        return dict(stored)
    data = stored["data"]
    if _file_decoding(stored["settings"]) in (1, 2):
        # Some files give other pixels today, so the digests can't tell whether the files are the same.
        data = {part: None if part.endswith(" images") else digest for part, digest in data.items()}
    settings = _migrated_settings(stored["settings"])
    return {"chosen": None, **stored, "settings": settings, "data": data, "release": None}


def migrated_flags(arguments: Sequence[str]) -> list[str]:
    """The flags of a file that begins with `FIRST_FLAGS_HEADER`, as today's."""
    stored = dict(argument[2:].split("=", 1) for argument in arguments if "=" in argument)
    settings = _migrated_settings(stored)
    # The answers files were one list, in which a comma of a path was doubled.
    answers = settings.pop("answers", "").replace(",,", "\0").split(",")
    return [
        *(f"--{name}={value}" for name, value in settings.items()),
        *("--answers=" + path.replace("\0", ",") for path in answers if path),
        *(argument for argument in arguments if "=" not in argument),
    ]

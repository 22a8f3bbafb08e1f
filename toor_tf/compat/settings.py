"""The settings of stored runs: what they lack, and which of them were defaults that have since changed."""

from collections.abc import Mapping
from typing import Any

# Settings that are newer than some stored runs, each with the value that those runs had.
IMPLIED_SETTINGS: dict[str, Any] = {
    "decoding_version": 1,
    "recipe_version": 1,
    "soft_label_weight": 0.0,
    "rejected_share": 1.0,
    "adversarial_ramp": 0.8,
    "alignment": "features",
    "distillation_weight": 0.0,
    "discriminator": "id_vs_ood",
}
# The recipe of a user's own images, for as long as decoding version 1 was the default.
FIRST_RECIPE = "fast"
# The top of lambda that toor got under the paper recipe, until that followed the paper's text.
_EARLIER_LAMBDA = {"pi": 20.0, "temporal_ensembling": 20.0, "mean_teacher": 8.0, "vat": 0.3}
_EARLIER_VERSIONS = (1, 2)
_EARLIER_DECODINGS = (1, 2, 3)


def earlier_defaults(stored: Mapping[str, Any], *, reads_files: bool, by_keras_hub: bool) -> dict[str, Any]:
    """Those of a run's `stored` settings that an earlier release may have filled in, and this one won't.

    `by_keras_hub`: the backbone is a DINOv2 folder, which then got the defaults of any KerasHub preset.
    """
    is_earlier = {
        "recipe": reads_files and (stored["recipe"], stored["decoding_version"]) == (FIRST_RECIPE, 1),
        "backbone": stored["backbone"] == "efficientnet-lite0",
        "recipe_version": stored["recipe"] == "fast" and stored["recipe_version"] in _EARLIER_VERSIONS,
        "decoding_version": reads_files and stored["decoding_version"] in _EARLIER_DECODINGS,
        "regularizer_weight": (stored["recipe"], stored["method"]) == ("paper", "toor")
        and stored["regularizer_weight"] == _EARLIER_LAMBDA.get(stored["regularizer"]),
    } | dict.fromkeys(("image_size", "input_size", "tuning_steps"), by_keras_hub)
    return {name: stored[name] for name, holds in is_earlier.items() if holds}

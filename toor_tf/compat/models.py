"""Brings what an earlier release's export says of itself, in toor_tf.json, to today's form."""

from collections.abc import Mapping
from typing import Any

_BUILT_IN_BACKBONES = ("efficientnet-lite0", "facebook/dinov2-small")


def migrated_description(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Raises KeyError or IndexError if `stored` lacks what every release wrote."""
    description = dict(stored)
    decoding = dict(stored.get("decoding", {"decoding_version": 1}))
    if decoding.pop("decoding_version", None) == 1:  # It learnt 16-bit images by their high byte.
        decoding["white_level"] = 65535
    description["decoding"] = decoding
    if not stored.get("centred"):
        # Its scores are the network's own. Several classes are cut where 95% of known images pass.
        is_single = len(stored["classes"]) == 1
        description |= {
            "centred": False,
            "known_cut": 0.5 if is_single else stored["known_score_percentiles"][5],
        }
    if (encoder := stored.get("encoder")) and "cache_dir" in encoder:
        # It named folders of its maker's machine, which a copy or a conversion must not pass on.
        spec = encoder["spec"] | {"backbone_weights": None}
        if spec["backbone"] not in _BUILT_IN_BACKBONES:
            spec["backbone"] = ""
        description["encoder"] = {"spec": spec} | {key: encoder[key] for key in ("cache_key", "stored_type")}
    return description

"""Builds the feature extractor F that --backbone names."""

import dataclasses
import functools
from collections.abc import Callable

import keras

from toor_tf.config.backbones import parse_backbone
from toor_tf.networks.batch_norm import FusedBatchNormalization
from toor_tf.networks.convnet import convnet
from toor_tf.networks.external_backbones import all_layers, application_backbone, file_backbone
from toor_tf.networks.precision import dtype_policy
from toor_tf.networks.wide_resnet import wide_resnet

_BUILT_IN: dict[str, Callable[..., keras.Model]] = {"wrn": wide_resnet, "convnet": convnet}


@dataclasses.dataclass(frozen=True)
class Architecture:
    backbone: str
    backbone_weights: str | None
    image_size: int
    batch_norm_momentum: float
    alignment: str
    precision: str


def _with_early_features(backbone: keras.Model) -> keras.Model:
    """Adds a second output: the mean map of the first residual block."""
    block = next(layer for layer in backbone.layers if isinstance(layer, keras.layers.Add))
    early = keras.layers.GlobalAveragePooling2D(dtype="float32")(block.output)
    return keras.Model(backbone.input, [backbone.output, early], name=backbone.name)


def build_backbone(spec: Architecture) -> keras.Model:
    """A model from normalised images to one row of features each, and to early ones if those are aligned."""
    with dtype_policy(spec.precision):
        return _named_backbone(spec)


def _named_backbone(spec: Architecture) -> keras.Model:
    name = parse_backbone(spec.backbone)
    if name.built_in:
        norm = functools.partial(FusedBatchNormalization, spec.batch_norm_momentum)
        backbone = _BUILT_IN[name.kind](spec.image_size, *name.numbers, norm=norm)
        return _with_early_features(backbone) if spec.alignment == "early_features" else backbone
    if name.kind == "file":
        backbone = file_backbone(spec.backbone, spec.image_size)
    else:
        backbone = application_backbone(spec.backbone, spec.image_size, spec.backbone_weights)
    for layer in all_layers(backbone):
        if isinstance(layer, keras.layers.BatchNormalization):
            # Their own, up to 0.999, is meant for runs far longer than most here.
            layer.momentum = spec.batch_norm_momentum
    return backbone

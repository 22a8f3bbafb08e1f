"""Builds the feature extractor F that --backbone names."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import keras
import tensorflow as tf

from toor_tf.config.backbones import parse_backbone
from toor_tf.networks.convnet import convnet
from toor_tf.networks.external_backbones import all_layers, application_backbone, file_backbone
from toor_tf.networks.precision import dtype_policy
from toor_tf.networks.wide_resnet import wide_resnet

_BUILT_IN: dict[str, Callable[..., keras.Model]] = {"wrn": wide_resnet, "convnet": convnet}


class FusedBatchNormalization(keras.layers.BatchNormalization):
    """Batch normalisation of [N, H, W, C] in TensorFlow's one fused kernel.

    Keras' own layer runs a chain of elementwise operations, each a pass over memory.
    """

    def __init__(self, momentum: float, epsilon: float = 1e-3, **kwargs: Any) -> None:
        super().__init__(momentum=momentum, epsilon=epsilon, **kwargs)
        self.autocast = True  # The kernel takes half-precision inputs and keeps its sums in float32.

    def call(self, inputs: tf.Tensor, training: bool = False) -> tf.Tensor:
        training = bool(training) and self.trainable
        outputs, mean, variance = tf.compat.v1.nn.fused_batch_norm(
            inputs,
            self.gamma,
            self.beta,
            mean=None if training else self.moving_mean,
            variance=None if training else self.moving_variance,
            epsilon=self.epsilon,
            is_training=training,
        )
        if training:
            for average, value in ((self.moving_mean, mean), (self.moving_variance, variance)):
                average.assign(self.momentum * average + (1 - self.momentum) * tf.stop_gradient(value))
        return outputs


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

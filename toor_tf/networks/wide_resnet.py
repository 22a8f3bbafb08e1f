"""The paper's backbone: a wide residual network with pre-activation blocks."""

from collections.abc import Callable

import keras

Norm = Callable[[], keras.layers.Layer]


def _convolution(filters: int, kernel: int, stride: int = 1) -> keras.layers.Layer:
    initializer = keras.initializers.VarianceScaling(2.0, "fan_out", "untruncated_normal")
    return keras.layers.Conv2D(
        filters, kernel, stride, "same", use_bias=False, kernel_initializer=initializer
    )


def _activate(inputs: keras.KerasTensor, norm: Norm) -> keras.KerasTensor:
    return keras.layers.LeakyReLU(0.1)(norm()(inputs))


def _block(
    inputs: keras.KerasTensor, filters: int, stride: int, norm: Norm, first: bool
) -> keras.KerasTensor:
    activated = _activate(inputs, norm)
    shortcut = activated if first else inputs  # The stem has no activation of its own.
    if inputs.shape[-1] != filters:
        shortcut = _convolution(filters, 1, stride)(shortcut)
    inner = _activate(_convolution(filters, 3, stride)(activated), norm)
    return keras.layers.Add()([shortcut, _convolution(filters, 3)(inner)])


def wide_resnet(image_size: int, depth: int, width: int, *, norm: Norm) -> keras.Model:
    images = keras.Input((image_size, image_size, 3))
    maps = _convolution(16, 3)(images)
    for stage in range(3):
        for block in range((depth - 4) // 6):
            stride = 2 if stage and not block else 1
            maps = _block(maps, 16 * width * 2**stage, stride, norm, first=not (stage or block))
    features = keras.layers.GlobalAveragePooling2D(dtype="float32")(_activate(maps, norm))
    return keras.Model(images, features, name="wide_resnet")

"""The fast recipe's backbone: a small residual network that does most of its work on small maps."""

import keras

from toor_tf.networks.wide_resnet import Norm

_LARGEST_MAP = 20  # The stem halves the image until it is no larger.


def _unit(
    inputs: keras.KerasTensor, filters: int, norm: Norm, *, pool: bool = False, stride: int = 1
) -> keras.KerasTensor:
    convolution = keras.layers.Conv2D(
        filters, 2 + stride, stride, "same", use_bias=False, kernel_initializer="lecun_normal"
    )
    maps = convolution(inputs)
    if pool:  # Before the normalisation, which then has a quarter of the work.
        maps = keras.layers.MaxPooling2D(2, padding="same")(maps)
    return keras.layers.ReLU()(norm()(maps))


def convnet(image_size: int, width: int, *, norm: Norm) -> keras.Model:
    images = keras.Input((image_size, image_size, 3))
    maps = images
    while maps.shape[1] > 2 * _LARGEST_MAP:
        maps = _unit(maps, width, norm, stride=2)
    maps = _unit(maps, width, norm, pool=maps.shape[1] > _LARGEST_MAP)
    for filters in (2 * width, 4 * width):
        maps = _unit(maps, filters, norm, pool=True)
        maps = keras.layers.Add()([maps, _unit(_unit(maps, filters, norm), filters, norm)])
    features = keras.layers.GlobalAveragePooling2D(dtype="float32")(maps)
    return keras.Model(images, features, name="convnet")

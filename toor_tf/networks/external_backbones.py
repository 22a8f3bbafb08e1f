"""Backbones from elsewhere: keras.applications, and a user's .keras file."""

import inspect
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import keras

from toor_tf.config.backbones import CHOICES, LITE0
from toor_tf.errors import ToorError, suggestion
from toor_tf.networks.grouped_convolution import avoid_xla


def _application(name: str) -> Callable[..., keras.Model]:
    known = {key: value for key, value in vars(keras.applications).items() if inspect.isfunction(value)}
    for key, constructor in known.items():
        if key.lower() == name.lower().replace("_", ""):
            return constructor
    raise ToorError(f"--backbone={name} is unknown.{suggestion(name, [*known, LITE0])} {CHOICES}")


def _on_pixels(network: keras.Model, image_size: int, preprocess: Callable | None = None) -> keras.Model:
    """Feeds `network` pixels from 0 to 255 in place of ours from -1 to 1, and pools its output."""
    avoid_xla(all_layers(network))
    images = keras.Input((image_size, image_size, 3), dtype="float32")
    pixels = keras.layers.Rescaling(127.5, offset=127.5, dtype="float32")(images)
    if preprocess:
        pixels = keras.layers.Lambda(preprocess, output_shape=pixels.shape[1:], dtype="float32")(pixels)
    features = network(pixels)
    if len(features.shape) > 2:
        maps = keras.layers.Reshape((-1, features.shape[-1]), dtype="float32")(features)
        features = keras.layers.GlobalAveragePooling1D(dtype="float32")(maps)
    return keras.Model(images, features, name="backbone")


def application_backbone(name: str, image_size: int, weights: str | None) -> keras.Model:
    constructor = _application(name)
    if weights not in (None, "imagenet") and not Path(weights).is_file():
        raise ToorError(f"--backbone_weights={weights} is neither imagenet nor a file.")
    try:
        network = constructor(include_top=False, weights=weights, input_shape=(image_size, image_size, 3))
    except Exception as error:  # Keras reports a failed download as a bare Exception.
        raise ToorError(
            f"Can't build --backbone={name} for images of {image_size} pixels with weights={weights}: "
            f"{error}\nCheck --image_size, and give --backbone_weights a local file if you are offline."
        ) from error
    # Each family keeps its input scaling beside its constructors.
    return _on_pixels(network, image_size, sys.modules[constructor.__module__].preprocess_input)


def _load_file(path: str) -> keras.Model:
    if not Path(path).is_file():
        raise ToorError(f"--backbone={path} does not exist.")
    try:
        network = keras.saving.load_model(path, compile=False, safe_mode=True)
        inputs, outputs = network.inputs, network.outputs
    except Exception as error:
        raise ToorError(
            f"--backbone={path} is not a functional or sequential Keras model of built-in layers: "
            f"{str(error).splitlines()[0]}"
        ) from error
    shape = inputs[0].shape
    if len(inputs) != 1 or len(outputs) != 1 or len(shape) != 4 or shape[3] != 3 or shape[1] != shape[2]:
        raise ToorError(
            f"--backbone={path} must take one input of square RGB images and give one output of features. "
            f"It takes {[tensor.shape for tensor in inputs]} and gives {len(outputs)} outputs."
        )
    return network


def all_layers(layer: keras.layers.Layer) -> Iterator[keras.layers.Layer]:
    """`layer` and all within it, also those that a custom layer holds as attributes."""
    yield layer
    if isinstance(layer, keras.Model):
        members = layer.layers
    else:
        members = [value for name, value in vars(layer).items() if not name.startswith("_")]
    for member in members:
        for child in member if isinstance(member, list) else [member]:
            if isinstance(child, keras.layers.Layer):
                yield from all_layers(child)


def _in_current_precision(network: keras.Model) -> keras.Model:
    """A file fixes each layer's precision. The run's decides about the loss scale, and so must win."""
    policy = keras.config.dtype_policy().name
    layers = [layer for layer in all_layers(network) if not isinstance(layer, keras.layers.InputLayer)]
    if all(layer.dtype_policy.name == policy for layer in layers):
        return network
    copy = keras.models.clone_model(
        network,
        input_tensors=keras.Input(network.inputs[0].shape[1:], dtype="float32"),
        clone_function=lambda layer: type(layer).from_config(layer.get_config() | {"dtype": policy}),
        recursive=True,
    )
    copy.set_weights(network.get_weights())
    for layer in all_layers(copy):
        if isinstance(layer, keras.layers.Normalization):
            layer.finalize_state()  # It works from a copy of its weights.
    return copy


def file_backbone(path: str, image_size: int) -> keras.Model:
    network = _load_file(path)
    if (side := network.inputs[0].shape[1]) not in (None, image_size):
        raise ToorError(f"--backbone={path} takes images of {side} pixels. Use --image_size={side}.")
    return _on_pixels(_in_current_precision(network), image_size)


def file_image_size(path: str) -> int | None:
    """The image size that a .keras backbone takes, if it fixes one."""
    return _load_file(path).inputs[0].shape[1]

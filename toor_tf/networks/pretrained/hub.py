"""KerasHub presets as backbones."""

import functools
import hashlib
import importlib
import json
import logging
import re
from pathlib import Path
from types import ModuleType

import keras
import numpy as np

from toor_tf.config.backbones import DINOV2, HUB_PREFIX
from toor_tf.errors import ToorError, suggestion
from toor_tf.networks.external_backbones import all_layers
from toor_tf.networks.grouped_convolution import avoid_xla
from toor_tf.networks.pretrained import hugging_face
from toor_tf.networks.pretrained.hub_files import downloaded_folder, explained, local_folder
from toor_tf.shell import pip_install

_LOG = logging.getLogger(__name__)
_ABOUT_SIZE = re.compile("shape|divisible", re.IGNORECASE)


def _keras_hub(name: str) -> ModuleType:
    try:
        return importlib.import_module("keras_hub")
    except ImportError as error:
        raise ToorError(f"--backbone={name} needs keras_hub. Run: {pip_install('hub')}") from error


def _preset(name: str) -> str:
    """What KerasHub calls it."""
    if folder := local_folder(name) or downloaded_folder(name):
        if not (folder / "config.json").is_file():
            raise ToorError(
                f"--backbone={name} is not a KerasHub preset: there is no {folder / 'config.json'}."
            )
        return str(folder.resolve())
    preset, known = name.removeprefix(HUB_PREFIX), _keras_hub(name).models.Backbone.presets
    if "://" not in preset and preset not in known:
        raise ToorError(f"--backbone={name} is not one of KerasHub's presets.{suggestion(preset, known)}")
    return preset


def _load(name: str, **options: object) -> tuple[keras.Model, keras.layers.Layer]:
    keras_hub, preset = _keras_hub(name), _preset(name)
    with explained(name):
        converter = keras_hub.layers.ImageConverter.from_preset(preset)
        if converter is None:  # KerasHub ports a Transformers model's weights, but not its input scaling.
            preprocessor = json.loads(Path(preset, hugging_face.PREPROCESSOR).read_bytes())
            converter = keras_hub.layers.ImageConverter(**hugging_face.input_scaling(preprocessor, name))
        return keras_hub.models.Backbone.from_preset(preset, **options), converter


def _load_at_size(name: str, size: int) -> tuple[keras.Model, keras.layers.Layer]:
    """Or at the preset's own size, if it is the size that the preset objects to."""
    policy = keras.config.dtype_policy().name
    try:
        return _load(name, dtype=policy, image_shape=(size, size, 3))
    except ToorError as error:
        cause = error.__cause__
        if not (isinstance(cause, ValueError | TypeError) and _ABOUT_SIZE.search(str(cause))):
            raise
    return _load(name, dtype=policy)


@functools.cache
def _digest(name: str, *version: object) -> str:
    network, converter = _load(name)
    if type(network).__name__ == "DINOV2Backbone":
        _LOG.info(
            "KerasHub resizes DINOv2's position embeddings with another kernel than the reference does. "
            "--backbone=%s follows the reference.",
            DINOV2,
        )
    digest = hashlib.sha256(repr((type(network).__name__, converter.scale, converter.offset)).encode())
    for weight in network.weights:
        digest.update(weight.numpy().tobytes())
    return digest.hexdigest()


def remote_digest(name: str) -> str:
    """Of the weights and scaling themselves, since what a handle points at can change."""
    _keras_hub(name)  # Its absence is told before anything is downloaded.
    preset = _preset(name)
    return _digest(name, preset, *sorted(path.stat().st_mtime_ns for path in Path(preset).glob("*.json")))


def _pooled(network: keras.Model, outputs: keras.KerasTensor, size: int) -> keras.KerasTensor:
    """The mean of a map or of the patches' tokens, with the class token before it where there is one."""
    outputs = keras.ops.cast(outputs, "float32")
    if len(outputs.shape) == 3 and (patch := getattr(network, "patch_size", None)):
        patches = (size // np.ravel(patch)[0].item()) ** 2
        if outputs.shape[1] > patches:  # Register tokens lie between the two.
            return keras.ops.concatenate([outputs[:, 0], keras.ops.mean(outputs[:, -patches:], 1)], 1)
    between = tuple(range(1, len(outputs.shape) - 1))
    return keras.ops.mean(outputs, between) if between else outputs


def hub_backbone(name: str, size: int) -> keras.Model:
    """From images between -1 and 1 to features. It takes `size` pixels if the preset's weights allow."""
    network, converter = _load_at_size(name, size)
    shapes = [tensor.shape for tensor in network.inputs]
    if len(shapes) != 1 or len(shapes[0]) != 4 or shapes[0][3] != 3 or len(network.outputs) != 1:
        raise ToorError(
            f"--backbone={name} must take one input of RGB images and give one output of features. "
            f"It takes {shapes} and gives {len(network.outputs)} outputs."
        )
    if (side := shapes[0][1] or size) != size:
        _LOG.info("%s takes %d pixels only, so images are resized to that.", name, side)
    avoid_xla(all_layers(network))
    scale = 127.5 * np.asarray(1.0 if converter.scale is None else converter.scale)
    offset = scale + np.asarray(0.0 if converter.offset is None else converter.offset)
    images = keras.Input((side, side, 3), dtype="float32")
    scaled = keras.layers.Rescaling(scale.tolist(), offset.tolist(), dtype="float32")(images)
    [outputs] = keras.tree.flatten(network(keras.tree.pack_sequence_as(network.input, [scaled])))
    return keras.Model(images, _pooled(network, outputs, side), name="backbone")

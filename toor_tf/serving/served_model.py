"""Writes and loads a SavedModel. Its signatures and files are the same whatever network is inside."""

import functools
import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import tensorflow as tf

from toor_tf.errors import ToorError
from toor_tf.inputs.images.resize import resize
from toor_tf.inputs.task import unknown_word
from toor_tf.serving.description import ASSETS, METADATA, NUMERIC_OUTPUTS, Description
from toor_tf.serving.evidence import Evidence
from toor_tf.serving.image_bytes import decode_and_resize
from toor_tf.serving.versions import new_version
from toor_tf.storage import atomic
from toor_tf.storage.patterns import plain_name, plain_target

Outputs = dict[str, tf.Tensor]
Network = Callable[[tf.Tensor], Outputs]  # From images of the model's size to the NUMERIC_OUTPUTS.
Function: TypeAlias = tf.types.experimental.PolymorphicFunction


class FixedSizeModel(NamedTuple):
    """For converters, which take neither text nor branches: from images of the model's size to numbers."""

    function: Function
    variables: tf.Module


def of_fixed_size(function: Callable[[tf.Tensor], Any], size: int) -> Function:
    """`function` as a graph on uint8 images with `size` pixels a side."""
    signature = [tf.TensorSpec([None, size, size, 3], tf.uint8, "images")]
    return tf.function(lambda images: function(images), signature, autograph=False)


def resized_to(images: tf.Tensor, size: int) -> tf.Tensor:
    fits = tf.reduce_all(tf.shape(images)[1:3] == size)
    return tf.ensure_shape(tf.cond(fits, lambda: images, lambda: resize(images, size)), [None, size, size, 3])


def _as_text(names: Sequence[str]) -> tf.Tensor:
    return tf.constant([name.encode("utf-8", "backslashreplace") for name in names])


def _with_verdict(outputs: Outputs, description: Description) -> Outputs:
    classes = description.classes
    likeliest = tf.gather(_as_text(classes), tf.argmax(outputs["probabilities"], 1))
    answer = tf.where(description.is_known(outputs["known_score"]), likeliest, unknown_word(classes))
    return outputs | {
        "class_name": answer if len(classes) == 1 else likeliest,
        "confidence": tf.reduce_max(outputs["probabilities"], 1),
        "answer": answer,
    }


def _save(
    module: Any,
    signatures: Mapping[str, Function],
    description: Description,
    write_assets: Callable[[Path], None] | None,
    export_dir: Path,
) -> Path:
    options = tf.saved_model.SaveOptions(experimental_custom_gradients=False)  # It is never trained.
    try:
        with new_version(export_dir) as (target, partial):
            with plain_target(partial) as plain:
                tf.saved_model.save(module, str(plain), signatures, options)
            if write_assets:
                write_assets(partial / ASSETS)
            atomic.write_json(partial / METADATA, description.to_json())
    except (OSError, tf.errors.OpError) as error:
        raise ToorError(
            f"Could not write to {export_dir}: {error}\nFree some disk space or give another "
            "--export_dir, and run the command again. The run folder is kept."
        ) from error
    return target


class ServedModel:
    """A network in float32, with its preprocessing, its class names and its verdict.

    Args:
        description: What the export says about itself.
        network: The computation.
        variables: Every TensorFlow variable that it reads.
        write_assets: Writes what `predict` reads beside the SavedModel into the folder that it is given.
        functions: Further functions for the SavedModel to keep by name, which are no signatures.
    """

    def __init__(
        self,
        description: Description,
        network: Network,
        variables: Sequence[tf.Variable],
        write_assets: Callable[[Path], None] | None = None,
        functions: Mapping[str, Function] | None = None,
    ) -> None:
        self.description, self._network, self._weights = description, network, list(variables)
        self._write_assets, self._functions = write_assets, functions or {}
        images = tf.TensorSpec([None, None, None, 3], tf.uint8, "images")
        self.serve = tf.function(self._serve, [images], autograph=False)

    def _serve(self, images: tf.Tensor) -> Outputs:
        outputs = self._network(resized_to(images, self.description.image_size))
        return _with_verdict(outputs, self.description)

    def _serve_bytes(self, image_bytes: tf.Tensor) -> Outputs:
        size = self.description.image_size
        images = tf.map_fn(
            functools.partial(decode_and_resize, size=size, rules=self.description.decoding),
            image_bytes,
            fn_output_signature=tf.TensorSpec([size, size, 3], tf.uint8),
        )
        return self.serve(images)

    def _variables(self) -> tf.Module:
        module = tf.Module()
        module.weights = self._weights
        return module

    def fixed_size(self) -> FixedSizeModel:
        return FixedSizeModel(of_fixed_size(self._network, self.description.image_size), self._variables())

    def export(self, export_dir: Path) -> Path:
        """Writes the next version of `export_dir`, and returns its folder."""
        module = self._variables()
        module.class_names = tf.Variable(_as_text(self.description.classes), trainable=False)
        for name, function in self._functions.items():
            setattr(module, name, function)
        encoded = tf.TensorSpec([None], tf.string, "image_bytes")
        signatures = {
            "serving_default": self.serve,
            "serve_bytes": tf.function(self._serve_bytes, [encoded], autograph=False),
        }
        return _save(module, signatures, self.description, self._write_assets, export_dir)


def export_as_it_is(
    description: Description, network: Callable[[Any], Outputs], spec: Any, holder: Any, export_dir: Path
) -> Path:
    """Exports a network whose inputs are no pixels, and so are neither decoded nor resized.

    Args:
        description: What the export says about itself.
        network: The computation.
        spec: That of a batch of its inputs. They are named by their keys, or else `inputs`.
        holder: Tracks every variable and table that it reads.
        export_dir: The folder of the numbered versions.
    """
    module = tf.Module()
    module.holder = holder
    serve = tf.function(lambda inputs: _with_verdict(network(inputs), description), autograph=False)
    if isinstance(spec, dict):
        spec = {
            key: tf.TensorSpec.from_spec(part, key) if isinstance(part, tf.TensorSpec) else part
            for key, part in spec.items()
        }
    return _save(
        module, {"serving_default": serve.get_concrete_function(spec)}, description, None, export_dir
    )


class LoadedModel:
    """A SavedModel, loaded from one version of an export folder.

    A `description` with another cut takes the place of its own, for what is exported from it.
    """

    def __init__(self, version: Path, description: Description | None = None) -> None:
        self.description, self._version = description or Description.read(version), version
        try:
            with plain_name(version) as plain:
                self._model = tf.saved_model.load(str(plain))
        except Exception as error:  # Each damaged part has an error class of its own.
            raise ToorError(f"The model in {version} is damaged. Export it again. ({error})") from error

    def serve(self, pixels: np.ndarray) -> Outputs:
        return self._model.signatures["serving_default"](images=tf.constant(pixels))

    def embed(self, pixels: np.ndarray) -> np.ndarray:
        """The float32 embeddings of images of the model's size. Only a model with an encoder has them."""
        return self._model.embed(tf.constant(pixels)).numpy()

    def fixed_size(self) -> FixedSizeModel:
        def numbers(images: tf.Tensor) -> Outputs:
            outputs = self._model.signatures["serving_default"](images=images)
            return {name: outputs[name] for name in NUMERIC_OUTPUTS if name in outputs}

        return FixedSizeModel(of_fixed_size(numbers, self.description.image_size), self._model)

    def export(self, export_dir: Path, evidence: Evidence | None) -> Path:
        """Writes the same network as the next version of `export_dir`, with its description's verdict."""

        def with_verdict(signature: Any) -> Function:
            ((name, spec),) = signature.structured_input_signature[1].items()
            return tf.function(
                lambda inputs: _with_verdict(signature(**{name: inputs}), self.description),
                [tf.TensorSpec(spec.shape, spec.dtype, name)],
                autograph=False,
            )

        def write_assets(assets: Path) -> None:
            shutil.copytree(self._version / ASSETS, assets)
            if evidence:
                evidence.save(assets)

        signatures = {name: with_verdict(each) for name, each in self._model.signatures.items()}
        return _save(self._model, signatures, self.description, write_assets, export_dir)

"""Checks what a user hands to a model, so that a mistake is named before training begins."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from toor_tf.config.catalog import DETECTORS, REGULARIZERS
from toor_tf.config.recipes import paper
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError, suggestion
from toor_tf.paper.options import OPTION_NAMES, MethodOptions, Sets
from toor_tf.paper.streams.example_stream import StreamFacts
from toor_tf.paper.streams.examples import Examples, Inputs, describe

_PROBED = 8  # The number of pool items that the backbone is tried on.
_SET_ELSEWHERE = {
    "optimizer": "Give it to `compile`.",
    "unlabeled_batch": "Give it to `make_stream`.",
    "augmentation": "Give `make_stream` an `augment`.",
    "rejected_share": "`make_stream` draws the pool evenly.",
}


def check_choice(name: str, value: Any, parts: Collection[str]) -> None:
    if value not in list(parts):
        raise ToorError(
            f"{name}={value!r} is unknown.{suggestion(str(value), parts)} Use one of: {', '.join(parts)}."
        )


def checked_options(given: Mapping[str, Any], pool_size: int) -> MethodOptions:
    """The given options, held to the limits of the flags that they are named after, and the defaults.

    Raises:
        ToorError: If an option is unknown, out of its range, or at odds with another one.
    """
    for name in given:
        if name not in OPTION_NAMES:
            raise ToorError(f"There is no argument `{name}`.{suggestion(name, OPTION_NAMES)}")
    for name, parts in (("regularizer", REGULARIZERS), ("detector", DETECTORS)):
        if given.get(name) is not None:
            check_choice(name, given[name], parts)
    try:
        values = Settings(**given).given()
    except ToorError as error:
        raise ToorError(str(error).removeprefix("--")) from None
    if "steps" not in values:
        raise ToorError("`steps` is missing. Give the length of the whole run, which the schedules follow.")
    if values.get("precision") == "int8":
        raise ToorError("precision='int8' is for embedding with a frozen backbone, and can't train a model.")
    if values.get("precision", "auto") == "auto":
        values["precision"] = keras.config.dtype_policy().name
    calibrated = values.get("detector", "softmax") != "softmax" and "threshold" not in values
    defaults: dict[str, Any] = {
        "pretrain_steps": paper.pretrain_steps(values["steps"]),
        "learning_rate": paper.learning_rate(paper.LEARNING_RATE, values["steps"]),
        "adversarial_weight": paper.adversarial_weight(values["steps"]),
        "regularizer_weight": paper.regularizer_weight(values.get("regularizer", "pi"), values["steps"]),
        "refresh_every": min(10 * math.ceil(pool_size / 100_000 or 1), 1000),
        "threshold_mode": "adaptive" if calibrated else "fixed",
    }
    return MethodOptions(**defaults | values)


def check_own_model(options: MethodOptions, sets: Sets) -> None:
    """Raises ToorError for options that can't work together, or with the stream of `make_stream`."""
    if options.pretrain_steps >= options.steps:
        raise ToorError(f"pretrain_steps={options.pretrain_steps} must be below steps={options.steps}.")
    if (options.detector, options.threshold_mode) == ("pool_head", "adaptive") and not sets.validation:
        raise ToorError(
            'detector="pool_head" sets its threshold by inputs of the known classes that it never learnt '
            "from. Give the model `validation`, or a fixed `threshold`."
        )
    if options.regularizer != "fixmatch" and (options.soft_label_weight or options.distillation_weight):
        raise ToorError('`soft_label_weight` and `distillation_weight` need regularizer="fixmatch".')
    if options.regularizer == "vat":
        check_one_float_tensor(sets.pool, 'regularizer="vat" perturbs')
    for name, cure in _SET_ELSEWHERE.items():
        if getattr(options, name) != getattr(MethodOptions, name):
            raise ToorError(f"`{name}` is not an option of a model of your own backbone. {cure}")
    if options.alignment == "early_features":
        raise ToorError(
            "To align earlier features, leave out `alignment`, and give them as the backbone's second output."
        )


def check_one_float_tensor(pool: Inputs, what_needs_it: str) -> None:
    spec = pool.spec if isinstance(pool, Examples) else tf.TensorSpec(None)
    if not (isinstance(spec, tf.TensorSpec) and spec.dtype.is_floating):
        raise ToorError(
            f"{what_needs_it} its inputs, which must be one floating-point tensor. The pool's items are "
            f"{describe(spec)}. Convert them, or choose another."
        )


def feature_widths(backbone: Any, pool: Examples) -> list[int]:
    """Tries the backbone on some of the pool, which also builds it. Returns the width of each output.

    Raises:
        ToorError: If it does not take the pool's items, or does not give a row of features for each.
    """
    if not isinstance(backbone, keras.layers.Layer):
        raise ToorError(f"`backbone` must be a Keras model or layer. Received: {type(backbone).__name__}.")
    sample = tf.nest.map_structure(tf.constant, pool.take(np.arange(_PROBED) % len(pool)))
    try:
        outputs = tf.nest.flatten(backbone(sample, training=False))
    except (ValueError, TypeError, tf.errors.OpError) as error:
        raise ToorError(
            f"The backbone does not take the pool's items, which are {describe(pool.spec)}. The pool must "
            f"be unbatched, and hold no labels. The backbone said: {error}"
        ) from error
    shapes = [tuple(output.shape) for output in outputs]
    if any(len(shape) != 2 or shape[0] != _PROBED for shape in shapes):
        raise ToorError(
            f"The backbone must give one vector of features for each input. For {_PROBED} inputs it gave "
            f"the shape {', '.join(map(str, shapes))}. End it with a layer such as GlobalAveragePooling2D or "
            "Flatten, and check that the pool is unbatched."
        )
    features = tf.cast(outputs[0], tf.float32).numpy()
    rounding = 1e-4 if outputs[0].dtype == tf.float32 else 0.01
    if features.min() >= 0 and np.allclose(features.sum(1), 1, atol=rounding, rtol=0):
        raise ToorError(
            "The backbone ends in a softmax, but it must give features: the model adds the classifier. "
            "Leave out the last layer, as in `keras.Model(network.inputs[0], network.layers[-2].output)`."
        )
    return [shape[1] for shape in shapes]


def stream_facts(stream: Any) -> StreamFacts | None:
    """What `make_stream` noted in a stream. None for one that came from `model.stream()`.

    Raises:
        ToorError: If it is no stream of training batches.
    """
    if isinstance(stream, tf.data.Dataset):
        spec = stream.element_spec
        if isinstance(spec, dict) and "labels" in spec:
            if spec["labels"].shape.rank != 1:
                raise ToorError("The stream is batched already. Leave out `batch`.")
            return StreamFacts.among(spec)
    elif not all(isinstance(part, np.ndarray | tf.Tensor) for part in tf.nest.flatten(stream)):
        return None  # Such as a generator, or a stream that has been distributed.
    raise ToorError(
        "`fit` takes batches of labeled and pool items together. Pass it "
        "`toor_tf.make_stream(labeled, pool)`, or `model.stream()` if `build_model` made the model."
    )

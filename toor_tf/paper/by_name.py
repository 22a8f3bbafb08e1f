"""Any method on a user's own backbone, chosen by its name."""

from typing import Any

import keras
import tensorflow as tf

from toor_tf.config.catalog import (
    FIXMATCH_METHODS,
    METHODS,
    METHODS_WITHOUT_FLOAT16,
    REGULARIZED_METHODS,
    REGULARIZERS,
)
from toor_tf.config.recipes.paper import method_defaults
from toor_tf.errors import ToorError
from toor_tf.paper import method_class
from toor_tf.paper.checks import check_choice, check_one_float_tensor
from toor_tf.paper.trainer import Trainer

# All are imported now, so that `keras.saving.load_model` finds them.
_CLASSES = {name: method_class(name) for name in METHODS}
# A method has its own defaults for these. The optimiser and the schedules are the same for all.
_OF_THE_LOSS = ("regularizer_weight", "confidence_threshold")


def make_model(
    method: str,
    backbone: keras.layers.Layer,
    num_classes: int,
    pool: Any,
    steps: int,
    *,
    validation: Any = None,
    **options: Any,
) -> Trainer:
    """Makes a Keras model that trains your backbone by any of the methods of `train`.

    All are used as `ToorModel` is, and take the same stream. They differ only in their objectives.

    Args:
        method: `"toor"`, `"plain"`, `"supervised"`, `"uasd"`, `"ds3l"`, `"mtcf"`, `"openmatch"` or
            `"iomatch"`.
        backbone: A Keras model or layer that gives a vector of features for each input. Training changes
            it, so give each model a new one.
        num_classes: The number of known classes.
        pool: The unlabeled inputs, as `make_stream` gets them.
        steps: The length of the whole run.
        validation: Like `make_stream`'s `labeled`, but never trained on. `"uasd"` needs it, and every method
            but `"toor"` sets the cut of its export by it.
        **options: The further arguments of `ToorModel`. A method ignores those of parts that it lacks.

    Returns:
        A `keras.Model` that is yet to be compiled. For `"toor"` it is a `ToorModel`.

    Raises:
        ToorError: As `ToorModel` does, and if the method can't work with these inputs, devices or precision.

    Example:

    ```python
    model = toor_tf.make_model("uasd", backbone, 6, pool, steps=2000, validation=validation)
    model.compile(metrics=["accuracy"])
    model.fit(toor_tf.make_stream(labeled, pool, augment), epochs=10)
    ```
    """
    check_choice("method", method, METHODS)
    options = {name: value for name, value in options.items() if value is not None}
    if method not in REGULARIZED_METHODS:
        options["regularizer"] = "fixmatch" if method in FIXMATCH_METHODS else "pi"
    check_choice("regularizer", regularizer := options.get("regularizer", "pi"), REGULARIZERS)
    defaults = {} if method == "toor" else method_defaults(method, regularizer, steps)  # It has its own.
    own = {name: value for name, value in defaults.items() if name in _OF_THE_LOSS}
    model = _CLASSES[method](backbone, num_classes, pool, steps=steps, validation=validation, **own | options)
    if method == "uasd" and validation is None:
        raise ToorError('"uasd" sets its threshold by inputs that it never learnt from. Give `validation`.')
    if method == "mtcf":
        check_one_float_tensor(model.sets.pool, '"mtcf" mixes')
    if method in METHODS_WITHOUT_FLOAT16 and model.options.precision == "mixed_float16":
        raise ToorError(f'"{method}" can\'t train in float16. Use "float32" or "mixed_bfloat16".')
    if not model.distributable and tf.distribute.get_strategy().num_replicas_in_sync > 1:
        raise ToorError(f'"{method}" runs on one device. Make it outside the strategy\'s scope.')
    return model

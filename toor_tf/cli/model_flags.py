"""The flags that `predict` and `evaluate` share."""

from pathlib import Path
from typing import Any

from absl import flags

from toor_tf.cli.newest import model_or_newest
from toor_tf.cli.tensorflow_startup import load_tensorflow
from toor_tf.config.local_paths import refuse_urls
from toor_tf.errors import ToorError
from toor_tf.inputs.task import unknown_word
from toor_tf.serving.outputs import check_output
from toor_tf.serving.trained_classifier import OnDemandClassifier, TrainedClassifier
from toor_tf.storage.locating import typed_path

_MODEL = flags.DEFINE_string(
    "model", None, "An export folder, one version of it, or its run folder. Default: the newest model."
)
IMAGES = flags.DEFINE_string("images", "", "A folder, a manifest or an image.")
_UNKNOWN = flags.DEFINE_bool(
    "unknown", False, "Let class_name be 'unknown' too, as answer is. For evaluate: score those verdicts."
)
UNKNOWN_NAME = flags.DEFINE_string("unknown_name", None, "The text to use in place of 'unknown'.")
_KEEP_KNOWN = flags.DEFINE_float(
    "keep_known",
    None,
    "In place of the model's verdict, cut so as to keep this share of known images. Implies --unknown.",
)
_ENCODING = flags.DEFINE_string("encoding", None, "Text encoding of a manifest that does not mark its own.")
_COLUMNS = flags.DEFINE_list("columns", None, "Names a manifest's columns, as in path=File,label=Species.")
_WHITE_LEVEL = flags.DEFINE_float(
    "white_level", None, "The value that is white in deep images. Default: the model's."
)
_BANDS = flags.DEFINE_list("bands", None, "The bands to use as red, green and blue. Default: the model's.")
_CACHE_DIR = flags.DEFINE_string(
    "cache_dir", None, "Where embeddings are kept. Default: where the model's run kept them."
)


def load_model(output: str | Path | None, *, needs_images: bool = True) -> OnDemandClassifier:
    """Checks the paths first, since TensorFlow takes seconds to load."""
    if not IMAGES.value and (needs_images or IMAGES.present):
        raise ToorError("Give --images a folder, a manifest or an image.")
    refuse_urls(model=_MODEL.value, output=output, cache_dir=_CACHE_DIR.value)
    version = model_or_newest(_MODEL.value)
    if output:
        check_output(output, [typed_path(IMAGES.value)] if IMAGES.value else [])
    load_tensorflow()
    return OnDemandClassifier(
        _MODEL.value or version,
        white_level=_WHITE_LEVEL.value,
        bands=_BANDS.value,
        cache_dir=_CACHE_DIR.value,
    )


def reading_options() -> dict[str, Any]:
    """How a manifest is read."""
    return {"encoding": _ENCODING.value, "columns": _COLUMNS.value}


def unknown_name(model: TrainedClassifier) -> str:
    """The answer for an image of none of the model's classes."""
    if UNKNOWN_NAME.value in model.classes:
        raise ToorError(f"The model has a class called {UNKNOWN_NAME.value!r}. Give another --unknown_name.")
    return UNKNOWN_NAME.value or unknown_word(model.classes)


def answer_options(model: TrainedClassifier, *, unknown: bool = False) -> dict[str, Any]:
    """`unknown` says that a flag of the command's own implies --unknown."""
    wanted = unknown or _UNKNOWN.value or _KEEP_KNOWN.value is not None or len(model.classes) == 1
    return {"keep_known": _KEEP_KNOWN.value, "unknown": unknown_name(model) if wanted else None}

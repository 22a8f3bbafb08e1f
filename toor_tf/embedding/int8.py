"""DINOv2 on LiteRT's dynamic int8 kernels, for a CPU. Only the first use on a machine loads TensorFlow.

The weights of the dense layers are rounded to 8 bits once, and each token's activations as they come. The
network is also converted in float32, as the reference that the user's own images are checked against.
"""

import hashlib
import logging
import threading
from pathlib import Path

import filelock
import numpy as np

from toor_tf.embedding.batch_function import BatchFunction
from toor_tf.embedding.cache import writing_to
from toor_tf.errors import ToorError
from toor_tf.inputs.files.cache import cache_root
from toor_tf.networks.pretrained.spec import EncoderSpec, encoder_key, feature_parts
from toor_tf.storage.atomic import replacing

_LOG = logging.getLogger(__name__)
_VERSION = 1  # Raise this when the conversion changes.
IMAGES_CHECKED = 8
# Photos and textures give over 0.99. In an area of one colour all patches round alike, and the errors add
# up: a blank image gives under 0.8.
_LEAST_COSINE = 0.97
_CURE = " Use --precision=auto."


class TooCoarse(ToorError):
    """The int8 features of the user's images are too far from the float32 ones."""

    @property
    def finding(self) -> str:
        """The message without its cure, for a caller that has another."""
        return str(self).removesuffix(_CURE)


def is_available() -> bool:
    """Whether LiteRT is installed, and loads on this machine."""
    try:
        import ai_edge_litert.interpreter  # noqa: F401
    except (ImportError, OSError):
        return False
    return True


def _file_name(precision: str, content: bytes) -> str:
    return f"{precision}-{hashlib.sha256(content).hexdigest()[:32]}.tflite"


def _stored(folder: Path, precision: str) -> bytes | None:
    for path in folder.glob(f"{precision}-*.tflite"):
        if _file_name(precision, content := path.read_bytes()) == path.name:
            return content
        _LOG.warning("%s is damaged, and will be made again.", path)
        path.unlink()
    return None


def _converted(spec: EncoderSpec, precision: str, cache_dir: str | None) -> bytes:
    """The network as a LiteRT file. Of several jobs that start together, one converts and the rest wait."""
    folder = cache_root(cache_dir) / "converted" / f"v{_VERSION}-{encoder_key(spec)}"
    with writing_to(folder.parent):
        folder.parent.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(folder.with_suffix(".lock")):
            if (content := _stored(folder, precision)) is None:
                _LOG.info("Converting %s to LiteRT in %s. This is done once.", spec.backbone, precision)
                from toor_tf.embedding import graphs  # It loads TensorFlow.

                content = graphs.as_litert(spec, in_int8=precision == "int8")
                with replacing(folder / _file_name(precision, content)) as new:
                    new.write_bytes(content)
    return content


def batch_function(spec: EncoderSpec, precision: str, cache_dir: str | None) -> BatchFunction:
    """The encoder in "int8" or in "float32". Each thread that calls it computes on one core."""
    from ai_edge_litert.interpreter import Interpreter

    content, own = _converted(spec, precision, cache_dir), threading.local()
    described = Interpreter(model_content=content)
    (pixels_in,), (features_out,) = described.get_input_details(), described.get_output_details()

    def call(pixels: np.ndarray) -> np.ndarray:
        if not hasattr(own, "interpreter"):  # One can't be shared between threads.
            own.interpreter = Interpreter(model_content=content, num_threads=1)
            own.interpreter.allocate_tensors()
        own.interpreter.set_tensor(pixels_in["index"], pixels)
        own.interpreter.invoke()
        return own.interpreter.get_tensor(features_out["index"])

    return BatchFunction(call, *map(int, features_out["shape"]))


def least_cosines(rounded: np.ndarray, exact: np.ndarray, parts: tuple[int, ...]) -> np.ndarray:
    """For each image, the cosine of the part of its features that agrees least. It is 0 if not finite."""
    edges = np.cumsum(parts)[:-1]
    with np.errstate(all="ignore"):
        cosines = [
            (ours * theirs).sum(1) / (np.linalg.norm(ours, axis=1) * np.linalg.norm(theirs, axis=1))
            for ours, theirs in zip(np.split(rounded, edges, 1), np.split(exact, edges, 1), strict=True)
        ]
    return np.nan_to_num(np.min(cosines, 0), posinf=0, neginf=0)


def check(function: BatchFunction, pixels: np.ndarray, spec: EncoderSpec, cache_dir: str | None) -> None:
    """Compares the features of a few images with those in float32.

    Raises:
        TooCoarse: If they differ too much. That may be due to the weights, the images or the CPU's kernels.
    """
    batches = np.split(pixels, range(function.batch_size, len(pixels), function.batch_size))
    rounded, exact = (
        np.concatenate([each.padded(batch) for batch in batches])
        for each in (function, batch_function(spec, "float32", cache_dir))
    )
    # The median, so that a blank frame among photos does not decide.
    cosine = np.median(least_cosines(rounded, exact, feature_parts(spec) or (function.width,)))
    found = f"on {len(pixels)} of your images, its features have a cosine of {cosine:.3f} with float32's"
    if cosine < _LEAST_COSINE:
        raise TooCoarse(
            f"int8 is too coarse for {spec.backbone} here: {found}, and {_LEAST_COSINE} is needed.{_CURE}"
        )
    _LOG.info("Checked int8: %s.", found)

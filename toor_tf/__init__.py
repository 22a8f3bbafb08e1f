"""Semi-supervised image classification from pools that also hold unknown classes.

The names in `__all__` are the public API; docs/python.md describes them. The sub-packages are not.
"""

import pkgutil
import sys
from typing import TYPE_CHECKING, Any

from toor_tf.errors import ToorError
from toor_tf.version import VERSION

if TYPE_CHECKING:
    from toor_tf.api import build_model, export_model, train_classifier
    from toor_tf.frozen.solver.estimator import OpenSetClassifier
    from toor_tf.image_features import embed
    from toor_tf.paper.by_name import make_model
    from toor_tf.paper.streams.example_stream import make_stream
    from toor_tf.paper.toor.callback import PoolCallback
    from toor_tf.paper.toor.model import ToorModel
    from toor_tf.paper.toor.reversal import GradientReversal
    from toor_tf.project_api import Project
    from toor_tf.serving.trained_classifier import TrainedClassifier

__version__ = VERSION
__all__ = [
    "GradientReversal",
    "OpenSetClassifier",
    "PoolCallback",
    "Project",
    "ToorError",
    "ToorModel",
    "TrainedClassifier",
    "build_model",
    "embed",
    "export_model",
    "make_model",
    "make_stream",
    "train_classifier",
]

# Imported on first use, so that a command's --help does not wait for TensorFlow.
_MODULES = {
    "GradientReversal": "paper.toor.reversal",
    "OpenSetClassifier": "frozen.solver.estimator",
    "PoolCallback": "paper.toor.callback",
    "Project": "project_api",
    "ToorModel": "paper.toor.model",
    "TrainedClassifier": "serving.trained_classifier",
    "embed": "image_features",
    "make_model": "paper.by_name",
    "make_stream": "paper.streams.example_stream",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'toor_tf' has no attribute {name!r}")
    return pkgutil.resolve_name(f"toor_tf.{_MODULES.get(name, 'api')}:{name}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


# `keras.saving.load_model` finds only classes that have been imported. That is cheap once Keras is loaded.
if sys.modules.get("keras") and sys.modules.get("tensorflow"):
    __getattr__("make_model")

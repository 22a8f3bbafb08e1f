"""Semi-supervised image classification from pools that also hold unknown classes.

The names in `__all__` are the public API; docs/python.md describes them. The sub-packages are not.
"""

import pkgutil
from typing import TYPE_CHECKING, Any

from toor_tf.errors import ToorError
from toor_tf.version import VERSION

if TYPE_CHECKING:
    from toor_tf.api import build_model, export_model, train_classifier
    from toor_tf.labeling.project import Project
    from toor_tf.methods.toor.callback import PoolCallback
    from toor_tf.serving.trained_classifier import TrainedClassifier

__version__ = VERSION
__all__ = [
    "PoolCallback",
    "Project",
    "ToorError",
    "TrainedClassifier",
    "build_model",
    "export_model",
    "train_classifier",
]

# Imported on first use, so that a command's --help does not wait for TensorFlow.
_MODULES = {
    "PoolCallback": "methods.toor.callback",
    "Project": "labeling.project",
    "TrainedClassifier": "serving.trained_classifier",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'toor_tf' has no attribute {name!r}")
    return pkgutil.resolve_name(f"toor_tf.{_MODULES.get(name, 'api')}:{name}")

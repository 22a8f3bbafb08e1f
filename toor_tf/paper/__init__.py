"""The paper's training by gradients: TOOR and its baselines, each a `Trainer`, and their streams."""

from toor_tf.config.catalog import METHODS
from toor_tf.paper.trainer import Trainer


def method_class(name: str) -> type[Trainer]:
    return METHODS[name].load(__name__)

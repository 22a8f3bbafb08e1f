"""The training methods: each is a `Trainer` in a file of its own."""

from toor_tf.config.catalog import METHODS
from toor_tf.methods.trainer import Trainer


def method_class(name: str) -> type[Trainer]:
    return METHODS[name].load(__name__)

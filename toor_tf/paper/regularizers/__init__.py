"""The unsupervised losses: each is a `Regularizer` in a file of its own."""

from toor_tf.config.catalog import REGULARIZERS
from toor_tf.paper.regularizers.regularizer import Regularizer


def regularizer_class(name: str) -> type[Regularizer]:
    return REGULARIZERS[name].load(__name__)

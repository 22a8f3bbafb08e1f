import numpy as np
import pytest

from toor_tf.frozen.solver.nodes import Nodes
from toor_tf.inputs.task import NO_ANSWER


@pytest.fixture(scope="session")
def make_nodes():
    """Own labels in five folds, then `size` unanswered pool images, then answered ones."""

    def make(own, size, answers=(), num_classes=None, stands_for=1.0):
        labels = np.concatenate([own, np.full(size, NO_ANSWER), answers]).astype(int)
        places = np.arange(len(labels))
        weights = np.zeros(len(labels))
        weights[labels == NO_ANSWER] = stands_for
        fold = np.where(labels == NO_ANSWER, -1, places % 5)
        return Nodes(labels, places < len(own), num_classes or labels.max() + 1, fold, weights)

    return make

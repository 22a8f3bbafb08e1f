"""Ridge regressions over all nodes, in which the labeled and answered ones weigh more."""

import dataclasses

import numpy as np
from scipy import linalg, sparse

from toor_tf.inputs.answer_words import NO_ANSWER
from toor_tf.solver.nodes import Nodes
from toor_tf.solver.vectors import with_constant

_FEW = 0.02  # With a smaller share of targets that are not zero, a sparse product is the quicker one.


def _moments(features: np.ndarray, weights: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """[columns + 1, classes]: the weighted products of the targets with the features, and with a constant."""
    weighted = weights[:, None] * targets
    rows = sparse.csr_array(weighted) if (weighted != 0).mean() < _FEW else weighted
    return np.vstack([(rows.T @ features).T, weighted.sum(0)])


@dataclasses.dataclass(frozen=True)
class PoolRidge:
    """The costly part, which no label changes, is computed once."""

    columns: slice  # Of the features.
    gram: np.ndarray  # Of those columns and a constant one, with the penalty.
    inverse: np.ndarray
    size: int  # The nodes that `gram` counts. Any further ones are answered images.

    @classmethod
    def of(cls, gram: np.ndarray, size: int, columns: slice, penalty: float) -> "PoolRidge":
        """`gram` is that of all features, and lastly of a constant."""
        used = np.append(np.arange(len(gram) - 1)[columns], -1)
        gram = gram[np.ix_(used, used)] + penalty * np.eye(len(used), dtype=np.float32)
        return cls(columns, gram, linalg.inv(gram, assume_a="pos", check_finite=False), size)

    def fit(self, features: np.ndarray, nodes: Nodes, targets: np.ndarray, weight: float) -> np.ndarray:
        """[columns + 1, label sets, classes]: the kernels, and lastly the biases.

        A node that has a label in a label set weighs `weight` there, and the others weigh 1.
        """
        given = nodes.label_sets != NO_ANSWER
        counted = np.arange(len(features)) < self.size
        weights = np.where(given, weight, counted[:, None]).astype(np.float32)
        used = features[:, self.columns]
        moments = np.stack([_moments(used, weights[:, n], targets[:, n]) for n in range(given.shape[1])], 1)
        rows = np.flatnonzero(given[:, 0])
        inputs = with_constant(features[rows, self.columns])
        inputs *= np.sqrt(np.float32(weight) - counted[rows])[:, None]
        solve = self._solved_afresh if len(rows) > len(self.gram) else self._solved_by_update
        return np.stack(solve(inputs, given[rows].T, moments), axis=1)

    def _solved_afresh(self, inputs: np.ndarray, sets: np.ndarray, moments: np.ndarray) -> list[np.ndarray]:
        whole = self.gram + inputs.T @ inputs
        return [
            linalg.cho_solve(linalg.cho_factor(whole - inputs[~used].T @ inputs[~used]), moments[:, number])
            for number, used in enumerate(sets)
        ]

    def _solved_by_update(
        self, inputs: np.ndarray, sets: np.ndarray, moments: np.ndarray
    ) -> list[np.ndarray]:
        """By Woodbury's identity, at a cost that follows the number of labels."""
        solved, plain = inputs @ self.inverse, np.tensordot(self.inverse, moments, 1)
        kernel = solved @ inputs.T + np.eye(len(inputs), dtype=np.float32)
        return [
            plain[:, number]
            - solved[used].T @ np.linalg.solve(kernel[np.ix_(used, used)], inputs[used] @ plain[:, number])
            for number, used in enumerate(sets)
        ]

    def predict(self, features: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        scores = np.tensordot(features[:, self.columns], coefficients[:-1], 1)
        scores += coefficients[-1]
        return scores

    def fitted(self, features: np.ndarray, nodes: Nodes, targets: np.ndarray, weight: float) -> np.ndarray:
        return self.predict(features, self.fit(features, nodes, targets, weight))

"""Ridge regressions over all nodes, in which the labeled and answered ones weigh more."""

import dataclasses

import numpy as np
from scipy import linalg

from toor_tf.inputs.answer_words import NO_ANSWER
from toor_tf.solver.nodes import Nodes
from toor_tf.solver.vectors import with_constant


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
        weighted = (weights[..., None] * targets).reshape(len(features), -1)
        moments = np.vstack([features[:, self.columns].T @ weighted, weighted.sum(0)])
        moments = moments.reshape(-1, *targets.shape[1:])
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
        return np.tensordot(features[:, self.columns], coefficients[:-1], 1) + coefficients[-1]

    def fitted(self, features: np.ndarray, nodes: Nodes, targets: np.ndarray, weight: float) -> np.ndarray:
        return self.predict(features, self.fit(features, nodes, targets, weight))

"""What people do in a notebook: logistic regression on the same network's features."""

import numpy as np
from embedded_tasks import EmbeddedTask
from sklearn.linear_model import LogisticRegression, LogisticRegressionCV
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

from toor_tf.frozen.solver.vectors import unit_rows
from toor_tf.inputs.task import UNKNOWN

FAINT_EXAMPLES, FAINT_WEIGHT, STRENGTH = 200, 0.05, 30  # The last two were chosen on seeds from 100.


def last_layer(task: EmbeddedTask, embeddings: np.ndarray) -> np.ndarray:
    """Centred and normalised."""
    last = slice(-task.parts[-1], None)
    centre = np.vstack([task.labeled[:, last], task.pool[:, last]], dtype=np.float32).mean(0)
    return unit_rows(embeddings[:, last] - centre)


def solver_features(task: EmbeddedTask, embeddings: np.ndarray) -> np.ndarray:
    return unit_rows(task.index.projection.project(embeddings))


def probe(task: EmbeddedTask) -> dict:
    """It scores a pool image by the mean cosine to its three nearest labeled ones."""
    own, pool, test = (last_layer(task, rows) for rows in (task.labeled, task.pool, task.test))
    figures = {"AUROC, probe": roc_auc_score(task.truth >= 0, np.sort(pool @ own.T)[:, -3:].mean(1))}
    if task.num_classes > 1:
        model = LogisticRegression(C=100, max_iter=500)
        if np.bincount(task.labels).min() >= 5:
            model = LogisticRegressionCV(Cs=[10, 100, 1000], scoring="neg_log_loss", max_iter=500)
        predicted = model.fit(own, task.labels).predict(test)
        figures["Balanced accuracy, probe"] = balanced_accuracy_score(task.test_labels, predicted)
    return figures


class WithUnknownClass:
    """Its further class is taught by the answers, and faintly by random pool images."""

    def __init__(self, task: EmbeddedTask, features=last_layer) -> None:
        self.task = task
        self.own, self.pool, self.new = (features(task, rows) for rows in (task.labeled, task.pool, task.new))

    def fitted(self, asked: list[int]) -> LogisticRegression:
        task, order = self.task, np.random.default_rng(0).permutation(len(self.pool))
        faint = order[~np.isin(order, asked)][:FAINT_EXAMPLES]
        rows = np.vstack([self.own, self.pool[asked], self.pool[faint]])
        labels = np.concatenate([task.labels, task.truth[asked], [UNKNOWN] * len(faint)])
        weights = np.where(np.arange(len(rows)) < len(rows) - len(faint), 1, FAINT_WEIGHT)
        return LogisticRegression(C=STRENGTH, max_iter=500).fit(rows, labels, weights)

    def uncertain(self, asked: list[int], count: int) -> list[int]:
        """The classes take turns, and each asks about the image that is nearest to even odds."""
        distance, picks = abs(self.fitted(asked).predict_proba(self.pool)[:, 1:] - 0.5), []
        distance[asked] = np.inf
        for turn in range(len(asked), len(asked) + count):
            picks.append(int(distance[:, turn % self.task.num_classes].argmin()))
            distance[picks[-1]] = np.inf
        return picks

    def found(self, asked: list[int]) -> np.ndarray:
        found = self.fitted(asked).predict(self.pool)
        found[asked] = self.task.truth[asked]
        return found

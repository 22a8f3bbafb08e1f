"""The solver as a scikit-learn classifier, for anyone's features."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.kernel_approximation import RBFSampler
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import check_random_state, gen_batches
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_consistent_length, check_is_fitted, column_or_1d, validate_data

from toor_tf.frozen.solver.decision import Verdicts
from toor_tf.frozen.solver.extent import PoolExtent
from toor_tf.frozen.solver.index import build_index
from toor_tf.frozen.solver.solve import Solver, SolverOptions
from toor_tf.inputs.task import NO_ANSWER, UNKNOWN, unknown_word

_DEFAULT_PARTS = (384,) * 5  # Of what `toor_tf.embed` gives with the default backbone.
_BATCH = 2048
_FEW_COLUMNS, _EXPANDED_COLUMNS = 16, 256


class OpenSetClassifier(ClassifierMixin, BaseEstimator):
    """Learns from a few labeled rows and a pool that also holds other things, and can answer "unknown".

    It is the solver of the `transfer` recipe, on rows of features such as those of `toor_tf.embed`.
    Rows of fewer than 16 columns are first expanded into random Fourier features. A row that is unlike all
    that `fit` got has a known score of 0.

    Args:
        random_state: Fixes the sample of a large pool, and the folds of the labels.
        unknown_label: What `predict` gives for a row of none of the classes, and what marks such a row in
            `y`. Defaults to `"unknown"` if the classes are text, and to -2 if they are numbers.
        parts: If the features come from several layers of a network, the number of columns of each, with
            the last layer last. By default 1,920 columns are read as `toor_tf.embed` gives them, and any
            other number as one layer.
        pool_source: `"same"` or `"other"`, if you know whether the pool comes from the labeled rows' source.
            By default the rows decide.

    Attributes:
        classes_: The classes, without the marks for the pool and for unknown.
        unknown_label_: The value that stands for none of them.
        transduction_: For each row of `X` its label if it has one, and otherwise the prediction.
        zeta_: The estimated share of the pool that is unknown, or None if the labels can't support one.
        zeta_range_: The range that it probably lies in, or None.
        pool_source_: `"same"` or `"other"`.
        n_features_in_: The number of columns.

    Example:

    ```python
    features = toor_tf.embed([*labeled_paths, *pool_paths])
    classifier = toor_tf.OpenSetClassifier().fit(features, [*labels, *[-1] * len(pool_paths)])
    print(classifier.predict(toor_tf.embed("photos/new")))
    ```
    """

    def __init__(
        self,
        random_state: int | np.random.RandomState | None = None,
        *,
        unknown_label: Any = None,
        parts: Sequence[int] | None = None,
        pool_source: Any = "auto",
    ) -> None:
        self.random_state = random_state
        self.unknown_label = unknown_label
        self.parts = parts
        self.pool_source = pool_source

    def fit(self, X: Any, y: Any, groups: Any = None, answered: Any = None) -> Self:
        """Solves the classes and their cuts.

        Without pool rows and rows that are marked unknown, there is nothing to learn about other things.
        It is then an ordinary classifier, which never predicts unknown.

        Args:
            X: Features of shape `[rows, columns]`.
            y: For each row its class, -1 for a row of the pool, or `unknown_label`.
            groups: For each row its source, such as a video. Labeled rows of one source are held out
                together.
            answered: A mask of the labeled rows that were picked from the pool, as in active learning. The
                other labeled rows are taken for a random sample of their class.

        Returns:
            The classifier itself.

        Raises:
            ValueError: If the arguments do not fit together, or no row has a class.
        """
        X, y = validate_data(self, X, y, dtype=[np.float32, np.float64, np.float16])
        codes = self._encode(y)
        if self.pool_source not in ("auto", "same", "other"):
            raise ValueError(f"pool_source={self.pool_source!r} is unknown. Use 'auto', 'same' or 'other'.")
        own = codes >= 0
        if answered is not None:
            own &= ~_for_each_row(answered, "answered", len(y)).astype(bool)
        if groups is not None:
            groups = np.unique(_for_each_row(groups, "groups", len(y))[own], return_inverse=True)[1]
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        parts, self.expansion_, given = self._parts(X.shape[1]), None, X
        if X.shape[1] < _FEW_COLUMNS:  # Directions and linear heads can't tell many clusters apart there.
            waves = RBFSampler(gamma=5 / X.shape[1], n_components=_EXPANDED_COLUMNS, random_state=seed)
            X, parts = X.astype(np.float64), (_EXPANDED_COLUMNS,)
            self.expansion_ = make_pipeline(StandardScaler(), waves).set_output(transform="default")
            X = self.expansion_.fit_transform(X)
        index = build_index(X[~own], X[own], parts, seed)
        # In a few columns, each row lies close to another without being its copy.
        options = SolverOptions(source=self.pool_source, finds_near_copies=not self.expansion_, seed=seed)
        solver = Solver(index, X[own], groups, options)
        solution = solver.solve(codes[own], len(self.classes_), codes[~own])
        self.decision_, self.rejects_ = solution.decision, bool((codes < 0).any())
        self.zeta_, self.zeta_range_ = solution.share.zeta, solution.share.zeta_range
        self.pool_source_ = solution.source.value
        found = solution.found
        if self.expansion_:  # Waves repeat, so only the given columns show how far away a row lies.
            scaled, answers = self.expansion_[0].transform(given.astype(np.float64)), solution.answers
            extent = PoolExtent.without_index(scaled[~own], scaled[own])
            guard = extent.taught([(scaled[own], codes[own])], answers, len(self.classes_)).guard
            self.decision_ = dataclasses.replace(self.decision_, guard=guard)
            found = np.where(answers == NO_ANSWER, self._decide(given).answer[~own], answers)
        codes[~own] = found
        self.transduction_ = self._decode(codes)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Gives each row's verdict.

        Args:
            X: Features of shape `[rows, columns]`, with the columns that `fit` got.

        Returns:
            For each row one of `classes_`, or `unknown_label_`.

        Raises:
            ValueError: If the classifier is not fitted, or `X` has other columns or is not finite.
        """
        verdicts = self._verdicts(X)
        return self._decode(verdicts.answer if self.rejects_ else verdicts.predicted)

    def predict_proba(self, X: Any) -> np.ndarray:
        """Gives each row's class probabilities, given that it is of one of the classes.

        Args:
            X: Features of shape `[rows, columns]`, with the columns that `fit` got.

        Returns:
            An array of shape `[rows, classes]`, in the order of `classes_`.

        Raises:
            ValueError: If the classifier is not fitted, or `X` has other columns or is not finite.
        """
        return self._verdicts(X).probabilities

    def score_samples(self, X: Any) -> np.ndarray:
        """Gives each row's known score.

        Args:
            X: Features of shape `[rows, columns]`, with the columns that `fit` got.

        Returns:
            For each row a number from 0 to 1. Above 0.5, `predict` gives a class.

        Raises:
            ValueError: If the classifier is not fitted, or `X` has other columns or is not finite.
        """
        return self._verdicts(X).known_score

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Gives the accuracy on the rows that have a label. Rows of the pool are left out.

        Args:
            X: Features of shape `[rows, columns]`, with the columns that `fit` got.
            y: For each row its class, -1 for a row of the pool, or `unknown_label`.
            sample_weight: For each row its weight.

        Returns:
            The share of the labeled rows that `predict` gets right, where unknown is an answer too.

        Raises:
            ValueError: If `predict` would, or no row has a label.
        """
        predicted, y = self.predict(X), column_or_1d(y)
        check_consistent_length(predicted, y, sample_weight)
        labeled = ~_equals(y, -1)
        if not labeled.any():
            raise ValueError("No row of y has a label: all are -1, which marks the pool.")
        # Classes and the mark for unknown may be of different types, which accuracy_score can't sort.
        is_unknown = _equals(y, self.unknown_label_)
        right = np.where(is_unknown, _equals(predicted, self.unknown_label_), predicted == y)
        weights = None if sample_weight is None else np.asarray(sample_weight)[labeled]
        return float(np.average(right[labeled], weights=weights))

    def _verdicts(self, X: Any) -> Verdicts:
        check_is_fitted(self)
        return self._decide(validate_data(self, X, reset=False))

    def _decide(self, X: np.ndarray) -> Verdicts:
        decision, parts = self.decision_, []
        for rows in gen_batches(len(X), _BATCH):
            given = expanded = X[rows].astype(
                np.float64
            )  # Then a row's result does not depend on the others.
            if self.expansion_:
                given, expanded = self.expansion_[0].transform(given), self.expansion_.transform(given)
            parts.append(decision.guarded(decision.of_features(decision.projection.apply(expanded)), given))
        return Verdicts(*map(np.concatenate, zip(*parts, strict=True)))

    def _parts(self, width: int) -> tuple[int, ...]:
        if self.parts is None:
            return _DEFAULT_PARTS if width == sum(_DEFAULT_PARTS) else (width,)
        if sum(self.parts) != width or min(self.parts) < 1:
            raise ValueError(f"parts={self.parts} must be positive, and add up to the {width} columns of X.")
        return tuple(map(int, self.parts))

    def _encode(self, y: np.ndarray) -> np.ndarray:
        """Sets the classes, and gives each row a class's number, NO_ANSWER or UNKNOWN."""
        in_pool = _equals(y, -1)
        is_text = any(isinstance(label, str) for label in y[~in_pool])
        default = unknown_word(()) if is_text else UNKNOWN
        self.unknown_label_ = default if self.unknown_label is None else self.unknown_label
        has_class = ~in_pool & ~_equals(y, self.unknown_label_)
        if not has_class.any():
            raise ValueError(f"No row of y has a class: all are -1 or {self.unknown_label_!r}.")
        check_classification_targets(y[has_class])
        codes = np.where(in_pool, NO_ANSWER, UNKNOWN)
        self.classes_, codes[has_class] = np.unique(y[has_class], return_inverse=True)
        return codes

    def _decode(self, codes: np.ndarray) -> np.ndarray:
        if not self.rejects_:
            return self.classes_[codes]
        names = [*self.classes_.tolist(), self.unknown_label_]
        alike = len({isinstance(name, str) for name in names}) == 1
        return np.array(names, None if alike else object)[np.where(codes >= 0, codes, -1)]


def _equals(labels: np.ndarray, mark: Any) -> np.ndarray:
    """A number becomes text in NumPy if it stands in a list with text, and in a column that pandas reads."""
    if labels.dtype.kind == "O":
        return (labels == mark) | (labels == str(mark))
    return labels == (str(mark) if labels.dtype.kind == "U" else mark)


def _for_each_row(values: Any, name: str, count: int) -> np.ndarray:
    values = np.asarray(values)
    if values.shape != (count,):
        raise ValueError(f"{name} has the shape {values.shape}. Give one value for each of the {count} rows.")
    return values

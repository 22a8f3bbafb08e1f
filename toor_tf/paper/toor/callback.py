"""The Keras callback that owns the bank, the ID threshold and the transferability."""

import logging
from typing import Any

import keras
import numpy as np

from toor_tf.errors import ToorError
from toor_tf.paper.inference import Inspector
from toor_tf.paper.toor.visit_log import MOST_STEPS_PER_EXECUTION, Visits, in_rounds
from toor_tf.progress import Progress

_LOG = logging.getLogger(__name__)
_CALIBRATIONS = 20  # Of the detector, per run. With the pool head, each costs a pass over some 4,000 images.
# The calibrations, by number, at which the whole pool is scored afresh: uneven draws seldom visit OOD images.
_RESCORE_AT, _RESCORE_BIG_POOL_AT = (2, 5, 10, 20), (5, 20)


class PoolCallback(keras.callbacks.Callback):
    """Ends pre-training by filling the bank, then keeps the bank up to date.

    The bank holds a moving average of each pool image's prediction. Every `refresh_every` steps, the
    callback adds the predictions that those steps recorded, and recomputes the ID threshold, the split
    into ID and OOD images, and the transferability. It takes no arguments, and all its state lives in
    the model's weights. `fit` adds one if it is missing. After pre-training, it adds the threshold and
    each verdict's share of the pool to an epoch's logs, as `pool/...`.

    Raises:
        ToorError: When training begins, if the model's method is not `toor`, or if it was compiled
            with `steps_per_execution` above 100.

    Example:

    ```python
    model = toor_tf.ToorModel(backbone, num_classes=6, pool=pool, steps=1000)
    model.compile(optimizer="adam")
    model.fit(toor_tf.make_stream(labeled, pool), callbacks=[toor_tf.PoolCallback()])
    print(model.pool_table().transferability[:5])
    ```
    """

    _seen = 0  # The step of the last call. It spares the calls between refreshes any read from the device.

    def on_train_begin(self, logs: Any = None) -> None:
        if not hasattr(self.model, "bank"):
            raise ToorError("PoolCallback needs a model whose method is toor.")
        if self.model.steps_per_execution > MOST_STEPS_PER_EXECUTION:
            raise ToorError(
                f"steps_per_execution={self.model.steps_per_execution} would lose visits to pool images. "
                f"Use {MOST_STEPS_PER_EXECUTION} or less."
            )
        self.on_epoch_begin(0)

    def on_epoch_begin(self, epoch: int, logs: Any = None) -> None:
        # Another callback, such as BackupAndRestore, may have replaced the weights since training began.
        self.model.set_warming_up(not self.model.bank.filled.numpy())
        self._seen = int(self.model.bank.folded_steps.numpy())
        self.on_train_batch_end(0)

    def on_train_batch_end(self, batch: int, logs: Any = None) -> None:
        step, every = self.model.steps_done(), self.model.options.refresh_every
        if self.model.warming_up:
            if step >= self.model.warm_up_steps:
                self._fill(step)
        elif step // every > self._seen // every or step == self.model.options.steps:
            self._update(step)
        self._seen = step

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        # A run of the `train` command records these at its own evaluations.
        if logs is not None and not self.model.binding and (table := self.model.pool_table()):
            figures = {"threshold": table.threshold, **table.shares()}
            logs.update({f"pool/{name}": value for name, value in figures.items()})

    def on_train_end(self, logs: Any = None) -> None:
        if not self.model.warming_up and self.model.bank.filled.numpy():
            self._update(self.model.steps_done())

    def _score_pool(self, inspector: Inspector, title: str) -> None:
        start = 0
        with Progress(len(self.model.sets.pool), title, "images") as progress:
            for outputs in inspector.batches(self.model.sets.pool):
                count = len(outputs.logits)
                self._write(np.arange(start, start + count), self.model.visits(outputs), momentum=0.0)
                start += count
                progress.advance(count)

    def _fill(self, step: int) -> None:
        bank = self.model.bank
        self._score_pool(self.model.inspector, "Filling the bank")
        if step:
            _LOG.info("Pre-training is done, and the bank is filled.")
        bank.refresh(self.model.pool_scores())
        bank.filled.assign(1)
        bank.folded_steps.assign(step)
        self.model.set_warming_up(False)

    def _update(self, step: int) -> None:
        bank, steps = self.model.bank, self.model.options.steps
        folded = int(bank.folded_steps.numpy())
        if step == folded:
            return
        drawn, recorded = self.model.visit_log.read(folded, step)
        for indices, visits, momentum in in_rounds(drawn, recorded, self.model.options.bank_momentum):
            self._write(indices, visits, momentum)
        bank.folded_steps.assign(step)
        if due := range(folded * _CALIBRATIONS // steps + 1, step * _CALIBRATIONS // steps + 1):
            self._calibrate(due)
        scores = self.model.pool_scores()
        bank.refresh(scores)
        self.model.classifier.head_is_trusted.assign(float(scores.ranked_by != "softmax"))
        if (plan := self.model.draw_plan) and step // plan.period > folded // plan.period:
            plan.set_next_period(
                step, bool(self.model.detector.trusts_split()) & (bank.in_distribution.numpy() == 0)
            )

    def _calibrate(self, due: range) -> None:
        """Calibrates the detector once. `due` numbers the calibrations that fell due since the last."""
        model, options = self.model, self.model.options
        if not model.draw_plan:
            model.detector.calibrate(model.inspector.outputs)
            return
        model.detector.calibrate(model.scored_inspector.outputs)
        # A pool is big if it exceeds a quarter of the run's draws.
        big = 4 * len(model.sets.pool) > options.steps * options.unlabeled_batch
        wanted = any(number in due for number in (_RESCORE_BIG_POOL_AT if big else _RESCORE_AT))
        # Under even draws no score goes stale: so in a clean pool, whose threshold is 0, and in the fallback.
        if wanted and model.detector.trusts_split() and model.pool_scores().threshold > 0:
            self._score_pool(model.scored_inspector, "Scoring the pool")

    def _write(self, indices: np.ndarray, visits: Visits, momentum: float) -> None:
        self.model.bank.write(indices, visits, momentum)
        self.model.detector.observe(indices, visits.head_score, momentum)

"""The one training loop, for every method and strategy."""

import contextlib
import logging
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self

import keras
import tensorflow as tf

from toor_tf.config.settings import Settings
from toor_tf.errors import Interrupted
from toor_tf.paper.optimization.loss_terms import Logs
from toor_tf.paper.trainer import Trainer
from toor_tf.progress import Progress, duration_text
from toor_tf.training.checkpointer import Checkpointer, diverged, named_variables
from toor_tf.training.cluster import Cluster

_LOG = logging.getLogger(__name__)
_SECONDS_PER_CALL = 2.0  # How long a signal may wait for the graph to return.
_LONG_RUN_SECONDS = 3600
SMALL_PAPER_FLAGS = (
    "--backbone=convnet-16 --regularizer=vat --discriminator_width=256 --learning_rate=0.003 "
    "--adversarial_weight=0.018 --threshold=0.7 --steps=10000"
)


class StopRequest:
    """While entered, `signal_number` is 0 until a signal comes. A third Ctrl-C stops at once."""

    def __init__(self) -> None:
        self.signal_number = 0
        self._interrupts = 0
        self._before: dict[int, Any] = {}

    def _handle(self, number: int, frame: object) -> None:
        self.signal_number = number
        self._interrupts += number == signal.SIGINT
        if self._interrupts > 2:
            raise KeyboardInterrupt

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._before = {
                number: signal.signal(number, self._handle) for number in (signal.SIGINT, signal.SIGTERM)
            }
        return self

    def __exit__(self, *details: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


class Profile:
    def __init__(self, folder: Path | None, steps: int) -> None:
        self._folder, self._steps_left, self._running = folder, steps, False

    @property
    def wanted(self) -> bool:
        return self._folder is not None and self._steps_left > 0

    @contextlib.contextmanager
    def capturing(self, step: int, count: int) -> Iterator[None]:
        if not self._running:
            tf.profiler.experimental.start(str(self._folder))
            self._running = True
        with tf.profiler.experimental.Trace("train", step_num=step, _r=1):
            yield
        self._steps_left -= count
        if not self.wanted:
            self.close()

    def close(self) -> None:
        if self._running:
            self._running = False
            tf.profiler.experimental.stop()


class StepGraph:
    """Runs `train_step` many times in one graph call, on any strategy.

    This is what `fit` does with `steps_per_execution`, except that the count may differ from call to
    call, and that it works with several workers.
    """

    def __init__(self, trainer: Trainer) -> None:
        self._trainer = trainer
        self._strategy = trainer.distribute_strategy
        self._batches = iter(trainer.on_devices(trainer.stream))
        self._graphs: dict[bool, Callable[[int], dict[str, float]]] = {}

    @property
    def is_traced(self) -> bool:
        return self._trainer.warming_up in self._graphs

    def run(self, count: int) -> dict[str, float]:
        """Takes `count` steps, and returns the sums of their logs."""
        if not self.is_traced:
            self._graphs[self._trainer.warming_up] = self._trace()
        return self._graphs[self._trainer.warming_up](count)

    def _trace(self) -> Callable[[int], dict[str, float]]:
        strategy = self._strategy
        train_step = tf.autograph.experimental.do_not_convert(self._trainer.train_step)

        @tf.function(autograph=False, jit_compile=self._trainer.jit_compile)
        def step(batch: dict[str, tf.Tensor]) -> Logs:
            return strategy.experimental_local_results(strategy.run(train_step, (batch,)))[0]

        # The terms and schedules of each step, and not the running means that Keras' progress bar shows.
        outputs = step.get_concrete_function(self._batches.element_spec).structured_outputs
        names = [name for name in outputs if "/" in name]

        @tf.function(autograph=False)
        def steps(batches: tf.distribute.DistributedIterator, count: tf.Tensor) -> tf.Tensor:
            def body(taken: tf.Tensor, sums: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
                logs = step(next(batches))
                return taken + 1, sums + tf.cast(tf.stack([logs[name] for name in names]), tf.float64)

            start = (0, tf.zeros([len(names)], tf.float64))
            return tf.while_loop(lambda taken, _: taken < count, body, start, parallel_iterations=1)[1]

        def run(count: int) -> dict[str, float]:
            sums = steps(self._batches, tf.constant(count)).numpy()  # The burst's one read from the device.
            return dict(zip(names, sums.tolist(), strict=True))

        return run


def _quicker_flags(settings: Settings) -> Iterator[str]:
    if settings.recipe == "transfer":
        yield "--tuning_steps=N  (fewer steps of fine-tuning; 0 is none)"
        return
    yield "--steps=N  (fewer steps; every schedule scales with them)"
    if settings.recipe == "paper":
        if settings.backbone != "convnet-16":
            yield f"{SMALL_PAPER_FLAGS}  (the paper's recipe on a small network)"
        yield "--recipe=fast  (from scratch, made for a CPU)"
    yield "--recipe=transfer  (from a pretrained network)"


class Loop:
    """Trains in bursts, each several steps in one call of the graph.

    Between bursts it calls the callbacks and, on the chief worker, the checkpointer.
    Bursts end at every step on which something is due. Their length is otherwise free, and has no
    effect on the result.
    """

    def __init__(
        self, trainer: Trainer, cluster: Cluster, checkpointer: Checkpointer | None, title: str = "Training"
    ) -> None:
        cluster.follow_chief(list(named_variables(trainer).values()))  # Only the chief has a checkpoint.
        self._trainer, self._cluster, self._checkpointer = trainer, cluster, checkpointer
        self._settings, self._title = trainer.settings, title
        self._callbacks = keras.callbacks.CallbackList(trainer.own_callbacks(), model=trainer)
        self._step_graph = StepGraph(trainer)
        self._step = trainer.steps_done()
        self._pace = math.inf  # Seconds per step, once a burst has been timed.
        self._timed_bursts = 0
        self._profile = Profile(
            checkpointer.tensorboard.folder if checkpointer else None, self._settings.profile_steps or 0
        )

    def run(self) -> None:
        settings = self._settings
        progress = Progress(settings.steps, self._title, "steps", self._step)
        with StopRequest() as stop, progress, contextlib.closing(self._profile):
            self._callbacks.on_train_begin()
            while self._step < settings.steps:
                self._burst(progress)
                if self._step % settings.eval_every == 0 or self._step == settings.steps:
                    # Workers on unlike hardware round differently, so their banks could drift apart.
                    self._cluster.follow_chief(self._trainer.non_trainable_weights)
                    if self._checkpointer:
                        line = self._checkpointer.validate(self._step)
                        self._checkpointer.save(self._step)
                        progress.note(line)
                self._stop_if_asked(stop.signal_number)
            self._callbacks.on_train_end()

    def _burst_length(self) -> int:
        settings, step = self._settings, self._step
        due = [step + every - step % every for every in (settings.refresh_every, settings.eval_every)]
        due += [end for end in (settings.steps, self._trainer.warm_up_steps) if end > step]
        affordable = max(1, int(_SECONDS_PER_CALL / self._pace)) if self._step_graph.is_traced else 1
        return int(self._cluster.from_chief(min(min(due) - step, affordable)))

    def _burst(self, progress: Progress) -> None:
        count, traced, warming_up = self._burst_length(), self._step_graph.is_traced, self._trainer.warming_up
        profiling = traced and not warming_up and self._profile.wanted
        started = time.perf_counter()
        with self._profile.capturing(self._step, count) if profiling else contextlib.nullcontext():
            sums = self._step_graph.run(count)
        stepping = time.perf_counter() - started
        self._step += count
        if not all(map(math.isfinite, sums.values())):
            raise self._checkpointer.diverged(self._step) if self._checkpointer else diverged(self._step)
        if self._cluster.name == "multi_worker":
            # Each replica keeps batch-norm averages of its own, and a worker's callbacks see its first one's.
            self._cluster.follow_chief(self._trainer.classifier.non_trainable_weights)
        self._callbacks.on_train_batch_end(
            self._step - 1, {name: total / count for name, total in sums.items()}
        )
        if self._checkpointer:
            if traced and not (warming_up or profiling):
                self._checkpointer.state.timed_seconds += time.perf_counter() - started
                self._checkpointer.state.timed_steps += count
            self._checkpointer.log(self._step, sums, count)
        progress.advance(count)
        if not traced:
            progress.restart_estimate()
        else:
            self._pace = stepping / count
            self._timed_bursts += 1
            if self._timed_bursts == 2:  # The first is a single step, too short to judge a run by.
                self._warn_if_long(self._pace, warming_up)

    def _warn_if_long(self, pace: float, warming_up: bool) -> None:
        settings = self._settings
        if warming_up:
            # Later steps take the pool too. A further view is a forward pass: a third of a first one's work.
            views, sizes = self._trainer.views(), (settings.labeled_batch, settings.unlabeled_batch)
            work = sum(size * (len(kinds) + 2) / 3 for kinds, size in zip(views, sizes, strict=True))
            pace *= work / settings.labeled_batch
        if (left := pace * (settings.steps - self._step)) > _LONG_RUN_SECONDS:
            _LOG.warning(
                "This run will take roughly %s on this machine. Ctrl-C saves, and the same command resumes.\n"
                "To finish sooner, add one of these to the command:\n  %s",
                duration_text(left),
                "\n  ".join(_quicker_flags(settings)),
            )

    def _stop_if_asked(self, signal_number: int) -> None:
        if not self._cluster.total(signal_number):
            return
        if self._checkpointer:
            self._checkpointer.save(self._step)
        raise Interrupted(
            f"Stopped and saved at step {self._step:,}. The same command resumes.",
            signal_number or signal.SIGTERM,
        )

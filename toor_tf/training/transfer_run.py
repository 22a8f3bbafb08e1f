"""A run of the transfer recipe: embed, solve, store the decision, export, score and review.

Nothing is trained by gradients unless `tuning_steps` asks for it, so there is usually no checkpoint. A run
that was stopped is solved again, from the cached embeddings.
"""

import contextlib
import dataclasses
import functools
import importlib
import logging
import time
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]

from toor_tf.config.hardware import describe_environment
from toor_tf.config.settings import Settings
from toor_tf.frozen.embedded_task import EmbeddedTask, embed_sets, embed_task, image_sets
from toor_tf.frozen.embedding.cache import cache_key
from toor_tf.frozen.embedding.embed import cached_share
from toor_tf.frozen.solver.projection import PLAIN
from toor_tf.frozen.solver.solution import Solution
from toor_tf.frozen.solver.solve import Solver
from toor_tf.frozen.words.search import WordSearch
from toor_tf.inputs.task import LabeledSet, Task, TrainingData
from toor_tf.networks.pretrained import siglip_files
from toor_tf.networks.pretrained.copies import keep_copy
from toor_tf.networks.pretrained.spec import EncoderSpec
from toor_tf.project.review import ModelView, review_solution
from toor_tf.serving.model_parts import ModelParts, model_parts
from toor_tf.serving.run_export import export_parts
from toor_tf.serving.scores import Scores
from toor_tf.serving.scoring import ExportEmbeddings
from toor_tf.storage import atomic
from toor_tf.storage.pool_table import PoolTable
from toor_tf.storage.run_folder import RunFolder
from toor_tf.training import tensorflow_calls
from toor_tf.training.export_scores import (
    cross_validated,
    scored,
    scored_by_embeddings,
)
from toor_tf.training.pool_review import save_review
from toor_tf.training.results import Outcome, monitors
from toor_tf.training.sample_images import sample_images
from toor_tf.training.tensorflow_process import TensorFlowProcess

if TYPE_CHECKING:
    from toor_tf.training.cluster import Cluster
    from toor_tf.training.fine_tuning import Tuned

_LOG = logging.getLogger(__name__)
_PICKED = (
    "The labeled images seem clearer or more alike than the rest of their classes, so their accuracy would "
    "flatter the model. Checks measure it, and so does --test."
)
_OTHER_SOURCE = (
    "The pool is from another source than the labels, so an accuracy on the labels would say nothing about "
    "it. Checks measure precision and recall in the pool."
)
_ONLY_ANSWERS = "All labels are answers, which are no random sample. Checks measure precision and recall."
_TOO_FEW = "The labeled images are too few, or too alike, to hold any out. Label more, or give --test."


class _Validation(NamedTuple):
    method: str
    scores: Scores | None = None
    note: str | None = None  # Why there are no scores.


class _Model(NamedTuple):
    """What will be exported."""

    solution: Solution
    parts: ModelParts
    tuned: "Tuned | None" = None  # Also where fine-tuning was tried and dropped.

    @property
    def is_frozen(self) -> bool:
        return not len(self.parts.tuned_weights)


def lead(
    settings: Settings,
    task: Task,
    cluster: "Cluster | None",
    folder: RunFolder,
    tensorflow: TensorFlowProcess,
) -> Outcome:
    """Makes the model, and all of the run's files but the results. One device needs no `cluster`."""
    started, data, spec = time.monotonic(), task.training, settings.pick(EncoderSpec)
    keep_copy(spec, folder.encoder, settings.cache_dir)
    test_set = {"test": task.test.images} if task.test else {}
    if cluster or cached_share(image_sets(data) | test_set, spec, settings.cache_dir) < 1:
        tensorflow.stop()  # This process loads TensorFlow anyway.
    embedded = _embedded(settings, data, cluster)
    model = _fitted(embedded, cluster, folder)
    solution, state = model.solution, model.tuned.state if model.tuned else None
    seconds = state.train_seconds if state else time.monotonic() - started

    _LOG.info("Exporting the model.")
    exported = tensorflow.submit(export_parts, model.parts, settings, data.classes, Path(settings.export_dir))
    table = solution.pool_table() if data.pool else None
    with threadpool_limits(settings.threads):  # BLAS has threads of its own.
        _review(task, embedded, solution, table, folder)
    importlib.import_module("toor_tf.training.report.page")  # This second would be spent waiting anyway.
    export = exported()
    try:
        validation, test = _scores(settings, task, model, export, tensorflow)
    finally:
        tensorflow_calls.forget_model()

    steps, figures = (
        model.tuned.steps if model.tuned else 0,
        monitors(table, task.truly_known()) if table else {},
    )
    accuracies = {"validation_accuracy": validation.scores, "test_accuracy": test}
    figures |= {name: scores.accuracy for name, scores in accuracies.items() if scores}
    samples = sample_images(table, data.pool) if table else {}
    tensorflow.call(
        tensorflow_calls.write_figures, folder.tensorboard, settings, steps, figures, table, samples
    )

    # Figures from held-out labels describe the frozen model, on images like the labeled ones.
    holds = model.is_frozen and solution.source != "other" and not solution.looks_picked
    replicas = cluster.replicas if cluster else 1
    return Outcome(
        export=export,
        table=table,
        membership=solution.membership,
        validation_method=validation.method,
        validation=validation.scores,
        validation_note=validation.note,
        test=test,
        environment=tensorflow.call(describe_environment, settings.precision, replicas),
        train_seconds=seconds,
        steps=steps,
        best_step=model.parts.step,
        seconds_per_step=state.timed_seconds / state.timed_steps if state and state.timed_steps else None,
        history=state.history if state else [{"step": 0, **figures}],
        pool_source={"kind": solution.source.value, "message": solution.source.message} if table else None,
        views=[view._asdict() for view in solution.views] if holds and data.classes[1:] else None,
        word_weights=None if solution.word_weights is None else solution.word_weights.tolist(),
        fine_tuning=state.fine_tuning if state else None,
    )


def follow(settings: Settings, task: Task, cluster: "Cluster") -> None:
    """The part of a worker that is not the chief: its share of the embedding and of any fine-tuning."""
    if settings.tuning_steps:
        embedded = embed_task(settings, task.training, cluster.strategy)
        solver = embedded.solver()
        _fine_tuned(embedded, solver, embedded.solve(solver), cluster, None)
    else:
        embed_sets(settings, image_sets(task.training), cluster.strategy)


def _embedded(settings: Settings, data: TrainingData, cluster: "Cluster | None") -> EmbeddedTask:
    """With the scores of the classes' names, if words are wanted and no project has brought its own."""
    needs_words = settings.words and data.words is None
    if needs_words and not settings.words_model:
        siglip_files.download()
    embedded = embed_task(settings, data, cluster.strategy if cluster else None)
    if not needs_words:
        return embedded
    _LOG.info("Looking for the classes' names in a sample of the pool.")
    words = tuple(WordSearch(embedded).scores(data.classes))
    return dataclasses.replace(embedded, data=dataclasses.replace(data, words=words))


def _fitted(embedded: EmbeddedTask, cluster: "Cluster | None", folder: RunFolder) -> _Model:
    """Solves, fine-tunes if that is asked for, and stores the model. `export` works from the solution on."""
    data, solver = embedded.data, embedded.solver()
    _LOG.info("Fitting the classifier%s.", " and scoring the pool" if data.pool else "")
    solution = embedded.solve(solver)
    parts = model_parts(data, solution, embedded.embeddings["validation"])
    parts.save(folder.path)
    if not embedded.settings.tuning_steps:
        atomic.remove(folder.checkpoints)  # Those of an earlier release that began this run are superseded.
        return _Model(solution, parts)
    assert cluster is not None
    tuned = _fine_tuned(embedded, solver, solution, cluster, folder)
    if tuned.state.tuning_won:
        parts = model_parts(data, tuned.solution, step=tuned.steps, tuned_weights=tuned.encoder_weights)
        parts.save(folder.path)
    return _Model(tuned.solution, parts, tuned)


def _fine_tuned(
    embedded: EmbeddedTask, solver: Solver, solution: Solution, cluster: "Cluster", folder: RunFolder | None
) -> "Tuned":
    from toor_tf.training.fine_tuning import fine_tune  # Both load TensorFlow.
    from toor_tf.training.tensorboard_writer import TensorBoardWriter

    settings, data, embeddings = embedded.settings, embedded.data, embedded.embeddings
    if folder is None:
        return fine_tune(settings, data, embeddings, solver, solution, cluster, None, None)
    with contextlib.closing(TensorBoardWriter(folder.tensorboard, settings.given("result"))) as tensorboard:
        return fine_tune(settings, data, embeddings, solver, solution, cluster, folder, tensorboard)


def _review(
    task: Task, embedded: EmbeddedTask, solution: Solution, table: PoolTable | None, folder: RunFolder
) -> None:
    """By the frozen features, also after fine-tuning, which has learnt the labels by heart."""
    index = embedded.index
    plain = index.projection.blocks[PLAIN]  # On a map of the whitened columns, a class falls apart.
    labeled = index.projection.project(embedded.embeddings["labeled"])[:, plain]
    view = ModelView(labeled, index.features[:, plain], solution.membership)
    review = review_solution(index, solution, task.training.classes)
    save_review(folder, embedded.settings, task, table, view, review, solution.matches, embedded.boxes)


def _scores(
    settings: Settings, task: Task, model: _Model, export: Path, tensorflow: TensorFlowProcess
) -> tuple[_Validation, Scores | None]:
    """The export's accuracy by validation, and on the test set. One class has no accuracy."""
    data = task.training
    if len(data.classes) == 1:
        return _Validation("cross_validation"), None

    def score(labeled: LabeledSet) -> Scores:
        if not model.is_frozen:
            serve = functools.partial(tensorflow.call, tensorflow_calls.probabilities, export)
            return scored(data.classes, labeled, serve)
        embed = functools.partial(tensorflow.call, tensorflow_calls.embeddings, export)
        rounded = embed_sets(settings, {"scored": labeled.images})["scored"]
        exact = ExportEmbeddings(cache_key(settings.pick(EncoderSpec)), settings.cache_dir, embed)
        return scored_by_embeddings(data.classes, labeled, model.parts.decision, rounded, exact)

    test = score(task.test) if task.test else None
    if data.validation:
        return _Validation("held_out", score(data.validation)), test
    if model.solution.source == "other":
        return _Validation("cross_validation", note=_OTHER_SOURCE), test
    if model.solution.looks_picked:
        return _Validation("cross_validation", note=_PICKED), test
    if model.tuned and not model.is_frozen:
        labels, predicted = np.array(model.tuned.state.tuned_predictions)
        return _Validation("held_out", Scores.of(labels, predicted, data.classes)), test
    if not data.own_labeled:
        return _Validation("cross_validation", note=_ONLY_ANSWERS), test
    scores = cross_validated(model.solution, data.classes)
    return _Validation("cross_validation", scores, None if scores else _TOO_FEW), test

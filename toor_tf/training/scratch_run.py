"""A run that trains a network by gradients from the start: the paper's recipe, and the fast one."""

import contextlib
import dataclasses
import shutil
from pathlib import Path

import numpy as np
from scipy.special import softmax
from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]

from toor_tf.config.backbones import parse_backbone
from toor_tf.config.hardware import describe_environment
from toor_tf.config.settings import Settings
from toor_tf.inputs.task import NO_ANSWER, UNKNOWN, LabeledSet, Task, TrainingData
from toor_tf.paper.building import build_trainer
from toor_tf.paper.trainer import Trainer
from toor_tf.project.review import ModelView, review_run, rough_membership
from toor_tf.serving.evidence import TEST, VALIDATION, Evidence
from toor_tf.serving.model_parts import PoolFindings
from toor_tf.serving.operating_point import strongest
from toor_tf.serving.run_export import export_once
from toor_tf.serving.saved_model import ShippedModel
from toor_tf.serving.scores import Scores
from toor_tf.serving.scoring import scored_by_signature
from toor_tf.serving.trained_classifier import TrainedClassifier
from toor_tf.storage import atomic
from toor_tf.storage.pool_table import DISCARDED, IN_DISTRIBUTION, PoolTable, recall_cut
from toor_tf.storage.run_folder import RunFolder
from toor_tf.training.cluster import Cluster
from toor_tf.training.loop import Loop
from toor_tf.training.pool_review import save_review
from toor_tf.training.recorder import Recorder
from toor_tf.training.results import Outcome
from toor_tf.training.run_evidence import keep_evidence
from toor_tf.training.tensorflow_process import TensorFlowProcess


def lead(
    settings: Settings, task: Task, cluster: Cluster, folder: RunFolder, _: TensorFlowProcess
) -> Outcome:
    """Trains or resumes, exports the best checkpoint, scores that export, and reviews the pool."""
    if parse_backbone(settings.backbone).kind == "file" and not folder.backbone.exists():
        with atomic.replacing(folder.backbone) as partial:  # So that `export` needs nothing else.
            shutil.copyfile(settings.backbone, partial)
    PoolFindings.of(task.training).save(folder.path)
    recorder = Recorder(task, folder, settings.given("result"))
    with contextlib.closing(recorder.tensorboard):
        trainer = _train(settings, task, cluster, recorder)
        with threadpool_limits(settings.threads):  # BLAS has threads of its own.
            return _finish(settings, task, trainer, recorder, folder)


def follow(settings: Settings, task: Task, cluster: Cluster) -> None:
    """The part of a worker that is not the chief."""
    _train(settings, task, cluster, None)


def _train(settings: Settings, task: Task, cluster: Cluster, recorder: Recorder | None) -> Trainer:
    """Only the chief has a `recorder`. The others follow it, and so need no shared disk."""
    trainer = build_trainer(settings, task.training, cluster.strategy)
    if recorder and not recorder.begin(trainer):
        trainer.normalizer.fit(task.training.labeled.images, task.training.pool)
    Loop(trainer, cluster, recorder).run()
    return trainer


def _finish(
    settings: Settings, task: Task, trainer: Trainer, recorder: Recorder, folder: RunFolder
) -> Outcome:
    data, state, shipped = task.training, recorder.state, recorder.shipped
    assert state.best_step is not None  # The last step is always validated.
    shipped.set_weights(recorder.best_weights)
    table = (trainer.pool_table() or _table_from_model(trainer, recorder)) if data.pool else None
    findings = PoolFindings.of(data, table)
    findings.save(folder.path)
    served = shipped.served(state.best_step, state.known_score_percentiles, findings)
    model = TrainedClassifier(export_once(served, Path(settings.export_dir)))

    def score(labeled: LabeledSet, kind: str) -> tuple[Scores, Evidence]:
        verdicts, labels, groups = (
            scored_by_signature(model.serve, labeled.images).verdicts,
            labeled.labels,
            labeled.groups,
        )
        scores = Scores.of(labels, verdicts.predicted, data.classes, groups)
        return scores, Evidence.of_set(kind, data.classes, verdicts, labels, groups)

    validation, validated = score(data.validation, VALIDATION)
    test, tested = score(task.test, TEST) if task.test else (None, None)
    # Labels that were held out are those that a person picked, and so no fair sample.
    keep_evidence(
        strongest([tested, None if task.validates_on_labels else validated]), folder.path, model.path
    )
    if test:
        recorder.tensorboard.scalars(settings.steps, {"test_accuracy": test.accuracy})
    view = _model_view(data, shipped, table)
    table = table and _overruled(table, findings.answered.answers_for(data.pool.digests()))
    save_review(folder, settings, task, table, view, review_run(data, table, view, settings.seed))
    return Outcome(
        export=model.path,
        table=table,
        membership=view.pool_membership,
        validation_method="held_out",
        validation=validation,
        test=test,
        environment=describe_environment(
            settings.precision, trainer.distribute_strategy.num_replicas_in_sync
        ),
        train_seconds=state.train_seconds,
        steps=settings.steps,
        best_step=state.best_step,
        seconds_per_step=state.timed_seconds / state.timed_steps if state.timed_steps else None,
        history=state.history,
    )


def _table_from_model(trainer: Trainer, recorder: Recorder) -> PoolTable:
    """For a method without a bank. If it selects no images itself, the model's own cut decides."""
    answers, used = recorder.shipped.answers(trainer.data.pool), trainer.uses()
    cut = recall_cut(recorder.state.known_score_percentiles) if used is None else None
    return PoolTable.without_bank(*answers, used, cut)


def _overruled(table: PoolTable, answers: np.ndarray) -> PoolTable:
    """A person's answer decides the verdict and the class. The scores stay the model's own."""
    verdict = np.where((answers == UNKNOWN) & (table.verdict == IN_DISTRIBUTION), DISCARDED, table.verdict)
    labeled = answers > NO_ANSWER
    return dataclasses.replace(
        table,
        verdict=np.where(labeled, IN_DISTRIBUTION, verdict),
        predicted_class=np.where(labeled, answers, table.predicted_class),
    )


def _model_view(data: TrainingData, shipped: ShippedModel, table: PoolTable | None) -> ModelView:
    seen = shipped.inspector.outputs(data.labeled.images)
    if table is None:
        return ModelView(seen.features, seen.features[:0], seen.logits[:0])
    unseen = shipped.inspector.outputs(data.pool)
    return ModelView(seen.features, unseen.features, rough_membership(table, softmax(unseen.logits, 1)))

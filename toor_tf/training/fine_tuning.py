"""Fine-tunes a pretrained encoder's upper blocks, and keeps them if they beat the frozen model.

A trial trains on the labels and is judged on the validation images. Where there are none, some labels are
held out to judge it, and a winner then gets a short closing stage on all labels.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import keras
import numpy as np
import tensorflow as tf

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.frozen.embedding.embed import Embeddings, RowFile
from toor_tf.frozen.solver.folds import group_near_copies
from toor_tf.frozen.solver.solution import Solution
from toor_tf.frozen.solver.solve import Solver
from toor_tf.frozen.solver.vectors import Rows
from toor_tf.inputs.files.cache import cache_root
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.sources.split import hold_out
from toor_tf.inputs.task import NO_ANSWER, LabeledSet, TrainingData
from toor_tf.networks.classifier import Classifier
from toor_tf.networks.pretrained.encoder import build_encoder
from toor_tf.networks.pretrained.spec import EncoderSpec, feature_parts
from toor_tf.paper.binding import Binding
from toor_tf.paper.building import bound_trainer
from toor_tf.paper.trainer import Trainer
from toor_tf.progress import Progress
from toor_tf.serving.scores import accuracy_text
from toor_tf.storage.run_folder import RunFolder
from toor_tf.training.checkpointer import Checkpointer, RunState, carry_over
from toor_tf.training.cluster import Cluster
from toor_tf.training.loop import Loop
from toor_tf.training.projected_backbone import (
    as_dense_weights,
    as_linear_head,
    projected_backbone,
    pull_towards,
)
from toor_tf.training.tensorboard_writer import TensorBoardWriter

_TUNING_RATE = 0.06  # The learning rate, as a share of the recipe's.
_TRIAL_SHARE = 0.15  # The share of the labels that judge the trial where there is no --validation.
_CLOSING = 0.2  # The closing stage's steps and learning rate, as a share of the trial's.


class Tuned(NamedTuple):
    solution: Solution  # For the tuned encoder if that was kept, and otherwise the frozen one's.
    encoder_weights: Sequence[np.ndarray]  # The values of `Encoder.upper_weights`. Empty if it was dropped.
    state: RunState
    steps: int


class _Trial(NamedTuple):
    labeled: LabeledSet
    judges: LabeledSet
    solution: Solution  # The frozen model, which has not learnt from the judges either.
    frozen_accuracy: float


class _TuningBinding(Binding):
    """For a classifier that starts from a solution, and is held near it."""

    def __init__(self, settings: Settings, data: TrainingData, solution: Solution) -> None:
        super().__init__(settings, data)
        self.solution = solution
        self.tuned_weights: Sequence[keras.Variable] = ()  # Those of the encoder that are trained.

    def penalties(self, classifier: Classifier) -> Sequence[tf.Tensor]:
        return [pull_towards(self.solution.decision.class_head, classifier, len(self.data.labeled))]


def _scored_values(trainer: Trainer, weights: Sequence[keras.Variable]) -> list[np.ndarray]:
    """The values that would ship for some of the classifier's weights: their averages, if it keeps any."""
    scored = dict(zip(map(id, trainer.classifier.weights), trainer.scored_weights(), strict=True))
    return [scored[id(weight)].numpy() for weight in weights]


class _TuningCheckpointer(Checkpointer):
    def __init__(self, folder: RunFolder, tensorboard: TensorBoardWriter, trial: _Trial) -> None:
        super().__init__(folder, tensorboard, "transfer")
        self._judges, self.state.best_accuracy = trial.judges, trial.frozen_accuracy

    def validate(self, step: int) -> str:
        """The trial's last step decides. The closing stage learns from the judges, so it is not scored."""
        if self.state.stage:
            self.close_record(step, {})
            return ""
        logits = self._trainer.scored_inspector.outputs(self._judges.images).logits
        if not np.isfinite(logits).all():
            raise self.diverged(step)
        accuracy = float(np.mean(logits.argmax(1) == self._judges.labels))
        if step == self._trainer.options.steps:
            self.state.judge_fine_tuning(self._judges.labels, logits.argmax(1))
        self.close_record(step, {"validation_accuracy": accuracy})
        return f"validation accuracy {accuracy_text(accuracy, len(logits))}"


def _trial_split(own: LabeledSet, embeddings: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Kept and held-out indices. Near copies stay on one side, or memorising would win the trial."""
    given = np.arange(len(own)) if own.groups is None else own.groups
    groups = group_near_copies(embeddings.astype(np.float32), own.labels, given)
    return hold_out(own.labels, seed, _TRIAL_SHARE, groups if len(set(groups)) < len(own) else None)


def _trial(
    data: TrainingData, embeddings: Mapping[str, Rows], solver: Solver, solution: Solution, seed: int
) -> _Trial:
    labeled, judges, rows = data.labeled, data.validation, embeddings["validation"]
    if not judges:
        own = data.own_labeled
        held = _trial_split(own, embeddings["labeled"][: len(own)], seed)[1] if own else np.arange(0)
        if not len(held):
            raise ToorError(
                "No class has two labeled images, so nothing can judge fine-tuning. Give --validation, or "
                "use --tuning_steps=0."
            )
        labeled = data.labeled.subset(np.setdiff1d(np.arange(len(data.labeled)), held))
        judges, rows = own.subset(held), embeddings["labeled"][held]
        labels = np.where(np.isin(np.arange(len(own)), held), NO_ANSWER, own.labels)
        solution = solver.solve(labels, len(data.classes), data.answers, (rows, judges.labels))
    accuracy = float(np.mean(solution.decision.decide(rows).predicted == judges.labels))
    return _Trial(labeled, judges, solution, accuracy)


def tuning_trainer(
    settings: Settings,
    data: TrainingData,
    solution: Solution,
    strategy: tf.distribute.Strategy,
    share: float = 1.0,
) -> Trainer:
    """The trainer of a stage that has this `share` of the trial's steps and learning rate.

    On validation, FixMatch with its strong views did better here than the solver's pseudo-labels. It follows
    the pool wherever that leads, so it takes part only if held-out labels have shown that the pool helps.
    """
    method, weight = settings.method, settings.regularizer_weight * solution.pool_helps
    if method == "toor" and not (settings.adversarial_weight or settings.distillation_weight):
        # With a fixed split and no recycling, TOOR is its regulariser on the kept images. That needs no bank.
        method = "plain"
        data = dataclasses.replace(data, pool=data.pool.subset(np.flatnonzero(solution.found >= 0)))
    if method == "plain" and not (data.pool and (weight or settings.soft_label_weight)):
        method = "supervised"
    steps = max(round(share * settings.tuning_steps), 1)
    settings = dataclasses.replace(
        settings,
        method=method,
        regularizer="fixmatch",
        regularizer_weight=weight,
        steps=steps,
        pretrain_steps=0,
        eval_every=max(steps // 2, 50),
        learning_rate=share * _TUNING_RATE * settings.learning_rate,
        unlabeled_batch=settings.labeled_batch,
    )
    with strategy.scope():
        binding = _TuningBinding(settings, data, solution)
        keras.utils.set_random_seed(settings.seed)
        encoder = build_encoder(settings.pick(EncoderSpec))
        encoder.unfreeze_upper()
        binding.tuned_weights = encoder.upper_weights
        backbone = projected_backbone(encoder, solution.decision.projection)
        # The solution's verdicts split the pool, as answers would.
        trainer = bound_trainer(
            backbone, binding, answers=solution.found, detector="softmax", rejected_share=1.0
        )
        trainer.classifier.class_head.set_weights(as_dense_weights(solution.decision.class_head))
        if trainer.average:
            trainer.average.set_weights(trainer.classifier.get_weights())
        return trainer


def _embedded(
    settings: Settings, weights: Sequence[np.ndarray], sets: Sequence[ImageSet]
) -> list[Embeddings]:
    """The embeddings of each set by the tuned encoder. They belong to this run, so they are not cached."""
    encoder = build_encoder(settings.pick(EncoderSpec))
    for weight, values in zip(encoder.upper_weights, weights, strict=True):
        weight.assign(values)

    @tf.function(input_signature=[tf.TensorSpec(encoder.model.inputs[0].shape, tf.uint8)], autograph=False)
    def embed(pixels: tf.Tensor) -> tf.Tensor:
        return encoder.model(tf.cast(pixels, tf.float32) / 127.5 - 1)

    file, done, embeddings = RowFile(cache_root(settings.cache_dir), np.float32), 0, []
    with Progress(sum(map(len, sets)), "Embedding with the tuned backbone", "images") as progress:
        for images in sets:
            embeddings.append(Embeddings(file, np.arange(done, done + len(images))))
            for pixels in images.batches():
                file.write(np.arange(done, done + len(pixels)), embed(pixels).numpy())
                done += len(pixels)
                progress.advance(len(pixels))
    return embeddings


def fine_tune(
    settings: Settings,
    data: TrainingData,
    embeddings: Mapping[str, Rows],
    solver: Solver,
    solution: Solution,
    cluster: Cluster,
    folder: RunFolder | None,
    tensorboard: TensorBoardWriter | None,
) -> Tuned:
    """Fine-tunes for `settings.tuning_steps`, from where the folder's checkpoint left off.

    Args:
        settings: Resolved settings of the transfer recipe.
        data: The task's images.
        embeddings: The frozen encoder's, of `data.labeled`, `data.pool` and `data.validation`.
        solver: The solver of those embeddings.
        solution: What it found with all labels.
        cluster: Every worker must make this call. Only the chief's result means anything.
        folder: Where the checkpoints go. None on a worker that is not the chief.
        tensorboard: Where the curves go. None likewise.

    Raises:
        ToorError: If no labeled image can be held out to judge it, or if training diverges.
    """
    trial = _trial(data, embeddings, solver, solution, settings.seed)
    checkpointer = _TuningCheckpointer(folder, tensorboard, trial) if folder and tensorboard else None
    state = checkpointer.state if checkpointer else RunState()

    def train(title: str, labeled: LabeledSet, share: float, previous: Trainer | None = None) -> Trainer:
        stage_data = dataclasses.replace(data, labeled=labeled)
        trainer = tuning_trainer(settings, stage_data, trial.solution, cluster.strategy, share)
        if checkpointer and not checkpointer.begin(trainer) and previous:
            carry_over(previous, trainer)
        Loop(trainer, cluster, checkpointer, title).run()
        return trainer

    trainer = None if cluster.from_chief(state.stage) else train("Fine-tuning", trial.labeled, 1.0)
    if not cluster.from_chief(state.tuning_won):
        return Tuned(solution, (), state, settings.tuning_steps)
    if not data.validation:
        state.stage, state.steps_before = 1, settings.tuning_steps
        trainer = train("Fine-tuning on all labels", data.labeled, _CLOSING, trainer)
    assert trainer is not None and isinstance(trainer.binding, _TuningBinding)
    state.best_step = steps = state.steps_before + trainer.options.steps
    if not checkpointer:
        return Tuned(solution, (), state, steps)
    weights = _scored_values(trainer, trainer.binding.tuned_weights)
    # The class head was trained on the trial's projection, so that is the one that ships with it.
    decision = dataclasses.replace(solution.decision, projection=trial.solution.decision.projection)
    labeled, pool = _embedded(settings, weights, [data.own_labeled.images, data.pool])
    head = as_linear_head(*_scored_values(trainer, trainer.classifier.class_head.weights))
    parts = feature_parts(settings.pick(EncoderSpec))
    solution = dataclasses.replace(solution, decision=decision).retaught(head, labeled, pool, parts)
    return Tuned(solution, weights, state, steps)

"""The stages of a run, each with a trainer of its own. From scratch there is one."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np
import tensorflow as tf

from toor_tf.config.settings import Settings
from toor_tf.embedding.rows import Embeddings
from toor_tf.errors import ToorError
from toor_tf.inputs.sources.split import hold_out
from toor_tf.inputs.task import LabeledSet, TrainingData
from toor_tf.training.embedded_data import embed_task, pool_use, solved
from toor_tf.transfer.solver.folds import group_near_copies

_TUNING_RATE = 0.06  # Of the heads' learning rate.
_TRIAL_SHARE = 0.15  # Of the labels, to judge fine-tuning by where there is no --validation.
_CLOSING = 0.2  # Of fine-tuning's steps and learning rate.
_KEPT_DRAWS = 3  # Rejected images only keep the known head in step with the moving features.


@dataclasses.dataclass(frozen=True)
class Stage:
    title: str
    settings: Settings
    data: TrainingData
    # Which of its validations replace the model that will be exported.
    ships: Literal["best", "latest", "last_if_better"] = "best"
    continues: bool = False  # From the weights of the stage before.


def first_stage(settings: Settings) -> Settings:
    """A solved classifier ships as it is, so only `toor` has heads to train. The others log one step."""
    is_solved = settings.recipe == "transfer" and settings.method != "toor"
    return dataclasses.replace(settings, steps=1) if is_solved else settings


def _tuning(settings: Settings, data: TrainingData, share: float = 1.0) -> tuple[Settings, TrainingData]:
    assert data.solution is not None
    steps = max(round(share * settings.tuning_steps), 1)
    settings = dataclasses.replace(
        settings,
        steps=steps,
        pretrain_steps=0,
        eval_every=max(steps // 2, 50),
        learning_rate=share * _TUNING_RATE * settings.learning_rate,
        unlabeled_batch=settings.labeled_batch,
    )
    if settings.regularizer:
        # On validation, FixMatch with its strong views did better here than the spread labels. It follows
        # the pool wherever that leads, so it gets a weight only if held-out labels have shown a gain.
        weight = settings.regularizer_weight * data.solution.pool_helps
        settings = dataclasses.replace(settings, regularizer="fixmatch", regularizer_weight=weight)
    draws = None
    if pool_use(settings) == "known_pool":
        draws = np.repeat(np.arange(len(data.pool)), np.where(data.solution.pool.kept, _KEPT_DRAWS, 1))
    return settings, dataclasses.replace(data, features=None, pool_draws=draws)


def _trial_split(own: LabeledSet, embeddings: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Kept and held-out indices. Near copies stay on one side, or memorising would win the trial."""
    given = np.arange(len(own)) if own.groups is None else own.groups
    groups = group_near_copies(embeddings.astype(np.float32), own.labels, given)
    return hold_out(own.labels, seed, _TRIAL_SHARE, groups if len(set(groups)) < len(own) else None)


def stages(
    settings: Settings, data: TrainingData, strategy: tf.distribute.Strategy, tuning_won: Callable[[], bool]
) -> Iterator[Stage]:
    """`tuning_won` is asked only once fine-tuning is over."""
    if settings.recipe != "transfer":
        yield Stage("Training", settings, data)
        return
    raw = embed_task(settings, data, strategy)
    trial = data
    trial_raw: dict[str, Embeddings | np.ndarray] = dict(raw)
    needs_judge = bool(settings.tuning_steps) and not data.validation
    if needs_judge:
        own = data.own_labeled
        kept, held = _trial_split(own, raw["labeled"][: len(own)], settings.seed)
        if not len(held):
            raise ToorError(
                "Each class has one label, so nothing can judge fine-tuning. Use --tuning_steps=0."
            )
        kept = np.append(kept, np.arange(len(own), len(data.labeled)))
        trial = dataclasses.replace(
            data, labeled=data.labeled.subset(kept), validation=data.labeled.subset(held)
        )
        trial_raw |= {"labeled": raw["labeled"][kept], "validation": raw["labeled"][held]}
        trial_raw["all_labeled"] = raw["labeled"]  # For the review of the labels.
    trial = solved(settings, trial, trial_raw)
    yield Stage("Training", first_stage(settings), trial, "latest")
    if settings.tuning_steps:
        yield Stage("Fine-tuning", *_tuning(settings, trial), "last_if_better", continues=True)
    if needs_judge and tuning_won():
        everything = dataclasses.replace(data, solution=trial.solution)
        yield Stage(
            "Fine-tuning on all labels", *_tuning(settings, everything, _CLOSING), "latest", continues=True
        )
    elif needs_judge:
        yield Stage("Training on all labels", first_stage(settings), solved(settings, data, raw), "latest")

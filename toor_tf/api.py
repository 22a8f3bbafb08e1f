"""The functions of the public API. Import them from `toor_tf`."""

import os
from pathlib import Path
from typing import Any

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.methods.trainer import Trainer
from toor_tf.serving.answers import percentiles
from toor_tf.serving.trained_classifier import TrainedClassifier
from toor_tf.sources.task_loader import load_task
from toor_tf.training.embedded_data import embed_task, with_graph
from toor_tf.training.hardware import configure_runtime, with_hardware
from toor_tf.training.recorder import scores_without_validation, shipped_model
from toor_tf.training.run import run_training
from toor_tf.training.stage_runner import build_trainer


def _settings_and_arrays(options: dict[str, Any], **parts: Any) -> tuple[Settings, dict[str, Any]]:
    paths = {name: part for name, part in parts.items() if isinstance(part, str | os.PathLike)}
    arrays = {name: part for name, part in parts.items() if part is not None and name not in paths}
    if arrays and parts["labeled"] is None:
        raise ToorError("Your own images need `labeled`: a path, or a pair of images and labels.")
    return Settings.from_mapping(options | paths), arrays


def train_classifier(
    labeled: Any = None, unlabeled: Any = None, *, validation: Any = None, test: Any = None, **settings: Any
) -> TrainedClassifier:
    """Does what `python -m toor_tf.train` does, and returns the exported classifier.

    `labeled`, `validation` and `test` are each a path or a pair of images and labels; `unlabeled` is
    a path or images. `settings` are the command's flags.
    """
    parts = {"labeled": labeled, "unlabeled": unlabeled, "validation": validation, "test": test}
    chosen, arrays = _settings_and_arrays(settings, **parts)
    if chosen.strategy == "multi_worker":
        raise ToorError(
            "Only the chief would have a model to return. Run python -m toor_tf.train on each worker."
        )
    result = run_training(chosen, arrays)
    assert result is not None
    return TrainedClassifier(result["export"])


def build_model(
    labeled: Any = None, unlabeled: Any = None, *, validation: Any = None, **settings: Any
) -> Trainer:
    """A compiled Keras model for one device, to call `fit(model.stream(), ...)` on."""
    chosen, arrays = _settings_and_arrays(
        settings, labeled=labeled, unlabeled=unlabeled, validation=validation
    )
    if chosen.strategy not in (None, "auto", "single"):
        raise ToorError(
            f"build_model is for one device. For strategy={chosen.strategy}, use train_classifier."
        )
    configure_runtime(chosen.threads)
    task, chosen = load_task(chosen, arrays)
    chosen, data = with_hardware(chosen, "single", 1), task.training
    if chosen.recipe == "transfer":
        data = with_graph(chosen, data, embed_task(chosen, data))
    model = build_trainer(chosen, data)
    model.normalizer.fit(task.training.labeled.images, task.training.pool)
    return model


def export_model(model: Trainer, export_dir: str | os.PathLike[str]) -> TrainedClassifier:
    """Exports the present weights of a model from `build_model`, as the next version of `export_dir`."""
    shipped = shipped_model(model)
    shipped.set_weights([weight.numpy() for weight in model.scored_weights()])
    if model.data.validation:
        known = shipped.answers(model.data.inputs("validation")).known_score
    else:
        known = scores_without_validation(model, shipped)
    return TrainedClassifier(shipped.export(Path(export_dir), model.steps_done(), percentiles(known)))

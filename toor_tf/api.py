"""The functions of the public API. Import them from `toor_tf`."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from toor_tf.config.hardware import configure_runtime, with_hardware
from toor_tf.config.local_paths import refuse_urls
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.frozen.preparation import recipe_of
from toor_tf.paper.building import build_trainer
from toor_tf.paper.trainer import Trainer
from toor_tf.progress import narrated
from toor_tf.project.opening import load_task, with_project
from toor_tf.serving.description import percentiles
from toor_tf.serving.model_parts import PoolFindings
from toor_tf.serving.saved_model import export_own_model
from toor_tf.serving.trained_classifier import TrainedClassifier
from toor_tf.storage.locating import expand_home
from toor_tf.training.recorder import shipped_model
from toor_tf.training.run import run_training


def _names_files(given: Any) -> bool:
    """Whether an argument is a path or several, and not the data itself."""
    if given is None or isinstance(given, str | os.PathLike):
        return True
    return not hasattr(given, "items") and all(isinstance(each, str | os.PathLike) for each in given)


def _settings_and_arrays(options: dict[str, Any], **parts: Any) -> tuple[Settings, dict[str, Any]]:
    paths: dict[str, Any] = {
        name: part for name, part in parts.items() if isinstance(part, str | os.PathLike)
    }
    if isinstance(pool := parts["unlabeled"], list | tuple) and pool and _names_files(pool):
        paths["unlabeled"] = pool
    arrays = {name: part for name, part in parts.items() if part is not None and name not in paths}
    answers = options.get("answers")
    if arrays and parts["labeled"] is None and answers is None:
        raise ToorError("Your own images need `labeled`: a path, or a pair of images and labels.")
    if isinstance(answers, Iterator):  # Such as that of zip, which can be read only once.
        answers = list(answers)
    if answers is not None and not isinstance(answers, Iterable | os.PathLike):
        raise ToorError(f"answers={answers!r} is neither a path nor a mapping from images to classes.")
    if not _names_files(answers):
        arrays["answers"], answers = answers, None
    return Settings.from_mapping(options | paths | {"answers": answers}), arrays


@narrated()
def train_classifier(
    labeled: Any = None, unlabeled: Any = None, *, validation: Any = None, test: Any = None, **settings: Any
) -> TrainedClassifier:
    """Does what `python -m toor_tf.train` does, and returns the exported classifier.

    It writes a run folder and a SavedModel. The same call resumes an unfinished run. It shows its
    progress, unless the logger `toor_tf` has been given a level above `logging.INFO`.
    Images in arrays are grey or RGB, of any sizes, and hold whole numbers from 0 to 255.

    Args:
        labeled: The path of class folders or a manifest, or a pair of images and labels.
            Labels become text. Without it, the `dataset` setting names the data.
        unlabeled: The pool, which may hold unknown classes: a path, a list of paths, or images.
            With `labeled` and no pool, training is supervised.
        validation: Like `labeled`. Without it, the `transfer` recipe cross-validates,
            and the other recipes hold out a fifth of `labeled`.
        test: Like `labeled`. It is scored once, at the end.
        **settings: The command's flags, such as `recipe="fast"` or `run_dir="runs/leaves"`.
            `python -m toor_tf.train --helpfull` lists them. `answers` may also be a mapping from
            pool images to a class or `"unknown"`. An image is given by its path, its name in
            pool.csv, or its index in the pool.

    Returns:
        A `TrainedClassifier`, loaded from the export.

    Raises:
        ToorError: If a setting is unknown or invalid, the images can't be used, or
            `strategy` is `"multi_worker"`.

    Example:

    ```python
    classifier = toor_tf.train_classifier("photos/labeled", "photos/unlabeled")
    for prediction in classifier.predict("photos/new", unknown="unknown"):
        print(prediction.image, prediction.class_name)
    ```
    """
    parts = {"labeled": labeled, "unlabeled": unlabeled, "validation": validation, "test": test}
    chosen, arrays = _settings_and_arrays(settings, **parts)
    if chosen.strategy == "multi_worker":
        raise ToorError(
            "Only the chief would have a model to return. Run python -m toor_tf.train on each worker."
        )
    result = run_training(chosen, arrays)
    assert result is not None
    return TrainedClassifier(result["export"], cache_dir=chosen.cache_dir)


@narrated()
def build_model(
    labeled: Any = None, unlabeled: Any = None, *, validation: Any = None, **settings: Any
) -> Trainer:
    """A compiled Keras model for one device, to call `fit(model.stream(), ...)` on.

    It seeds Python, NumPy and Keras with the `seed` setting, and writes no run folder. It is for the
    recipes that train a network, so with your own images give `recipe="fast"` or `recipe="paper"`.

    Args:
        labeled: The path of class folders or a manifest, or a pair of images and labels.
            Without it, the `dataset` setting names the data.
        unlabeled: The pool, which may hold unknown classes: a path, a list of paths, or images.
        validation: Like `labeled`.
        **settings: The flags of `python -m toor_tf.train`. The schedules follow `steps`,
            so make `epochs * steps_per_epoch` equal to it.

    Returns:
        A compiled `keras.Model`. Its `stream()` gives the training batches, and its
        `pool_table()` the scores of the pool.

    Raises:
        ToorError: If a setting is unknown or invalid, the images can't be used, the recipe
            is `transfer`, or `strategy` is neither `"auto"` nor `"single"`.

    Example:

    ```python
    model = toor_tf.build_model(dataset="digits", image_size=8, steps=100)
    model.fit(model.stream(), steps_per_epoch=100, shuffle=False)
    print(model.pool_table().known_score[:5])
    ```
    """
    chosen, arrays = _settings_and_arrays(
        settings, labeled=labeled, unlabeled=unlabeled, validation=validation
    )
    if chosen.strategy not in (None, "auto", "single"):
        raise ToorError(
            f"build_model is for one device. For strategy={chosen.strategy}, use train_classifier."
        )
    if recipe_of(chosen, arrays) == "transfer":
        raise ToorError(
            'The transfer recipe solves its classifier, so it has no model to fit. Add recipe="fast" to '
            "train a network from scratch. For a pretrained backbone use train_classifier, or give the "
            "features of toor_tf.embed to OpenSetClassifier or ToorModel."
        )
    configure_runtime(chosen.threads)
    task, chosen, *_ = load_task(with_project(chosen, arrays))
    model = build_trainer(with_hardware(chosen, "single", 1), task.training)
    model.normalizer.fit(task.training.labeled.images, task.training.pool)
    return model


def export_model(
    model: Trainer, export_dir: str | os.PathLike[str], classes: Sequence[str] | None = None
) -> TrainedClassifier | Path:
    """Exports a model's present weights as the next version of `export_dir`, with `known_score` and `answer`.

    It picks no checkpoint. The export of a model from `build_model` takes pixels, and holds its own
    preprocessing. That of your own backbone takes what the backbone takes.

    Args:
        model: A `ToorModel`, or a model from `make_model` or `build_model`, usually after `fit`.
        export_dir: The folder of the SavedModel's numbered versions.
        classes: For your own backbone, the name of each label. The default is "0", "1" and so on.

    Returns:
        For a model from `build_model`, a `TrainedClassifier` that is loaded from the new version. For your
        own backbone, the version's folder.

    Raises:
        ToorError: If `export_dir` can't be written, `classes` does not name each class once, or the model
            has neither a threshold of its own nor a `validation` to cut by.

    Example:

    ```python
    model = toor_tf.build_model(dataset="digits", image_size=8, steps=100)
    model.fit(model.stream(), steps_per_epoch=100, shuffle=False)
    classifier = toor_tf.export_model(model, "saved_models/digits")
    print(classifier.path, classifier.classes)
    ```
    """
    refuse_urls(export_dir=export_dir)
    folder, count = expand_home(Path(export_dir)), model.classifier.num_classes
    if not model.binding:
        names = [str(name) for name in (range(count) if classes is None else classes)]
        if not len(set(names)) == len(names) == count:
            raise ToorError(f"`classes` must be {count} different names. Received: {classes!r}.")
        return export_own_model(model, names, folder)
    if classes is not None:
        raise ToorError("A model from `build_model` has the names of its classes. Leave out `classes`.")
    data, shipped = model.data, shipped_model(model)
    shipped.set_weights([weight.numpy() for weight in model.scored_weights()])
    known = percentiles(shipped.answers(data.validation.images).known_score)
    # Before the first step the bank is empty, and its threshold has been fitted to nothing.
    findings = PoolFindings.of(data, model.pool_table() if model.steps_done() else None)
    return TrainedClassifier(shipped.export(folder, model.steps_done(), known, findings))

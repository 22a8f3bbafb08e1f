"""A whole run: from settings, through the data and the loop, to a run folder and an export."""

import contextlib
import dataclasses
import hashlib
import logging
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tensorflow as tf
from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]

from toor_tf.config.backbones import parse_backbone
from toor_tf.config.resolution import check_folders
from toor_tf.config.settings import Settings
from toor_tf.embedding.thread_pools import own_thread_pools
from toor_tf.errors import ToorError
from toor_tf.inputs.task import Task
from toor_tf.insight.report.page import write_report
from toor_tf.networks.pretrained.spec import EncoderSpec, encoder_key, keep_copy, resumed_spec
from toor_tf.storage import atomic
from toor_tf.storage.checkpoints import file_digest
from toor_tf.storage.formats import read_versioned
from toor_tf.storage.run_folder import RunFolder, RunRecord
from toor_tf.storage.spreadsheet import write_csv
from toor_tf.training.cluster import Cluster
from toor_tf.training.hardware import announce_devices, configure_runtime, with_hardware
from toor_tf.training.recorder import Recorder
from toor_tf.training.results import write_results
from toor_tf.training.run_search import RunSearch
from toor_tf.training.stage_runner import run_stages
from toor_tf.training.stages import first_stage
from toor_tf.training.summary import log_summary

_LOG = logging.getLogger(__name__)


@own_thread_pools()
def run_training(settings: Settings, arrays: Mapping[str, Any] | None = None) -> dict[str, Any] | None:
    """Trains, resumes or does nothing, as the run folder requires. The chief returns the result."""
    check_folders(settings)
    configure_runtime(settings.threads)
    # Workers must meet before TensorFlow's first operation. Other strategies depend on the batch sizes.
    cluster = Cluster(settings) if settings.strategy == "multi_worker" else None
    search = RunSearch(settings, arrays)
    defaults = search.defaults() if not cluster or cluster.is_chief else {}
    task, settings = search.load(cluster.json_from_chief(defaults) if cluster else defaults)
    # The next round of labeling must read the files as this one did.
    versions = {name: value for name, value in defaults.items() if name.endswith("_version")}
    given = search.typed.with_defaults(recipe=settings.recipe, **versions).with_absolute_sources()
    cluster = cluster or Cluster(settings)
    settings = settings.with_defaults(**search.folders(task, settings))
    settings = with_hardware(settings, cluster.name, cluster.replicas)
    fingerprint = task.fingerprint() | _backbone_fingerprint(_resumed(settings))
    record = RunRecord(settings, task.training.classes, fingerprint, search.chosen)
    try:
        _check_workers_agree(cluster, record)
        if cluster.is_chief:
            return _lead(cluster, task, record, given)
        if cluster.from_chief(0):
            _announce(cluster, task, settings)
            run_stages(settings, task.training, cluster, None)
        return None
    except (tf.errors.UnavailableError, tf.errors.AbortedError, tf.errors.CancelledError) as error:
        raise ToorError(
            f"Lost another worker. Start all workers again to resume. ({error.message.splitlines()[0]})"
        ) from error
    except tf.errors.ResourceExhaustedError as error:
        raise ToorError(
            f"Out of memory or disk space: {error.message.splitlines()[0]}\nFree some, or lower "
            "--labeled_batch, --unlabeled_batch or --image_size."
        ) from error


def _resumed(settings: Settings) -> Settings:
    """With the run's own copy of its backbone, if it has begun: resuming needs no network."""
    folder = RunFolder(settings.run_dir)
    if (
        settings.recipe != "transfer"
        or not (stored := folder.settings())
        or stored.backbone != settings.backbone
    ):
        return settings
    backbone = resumed_spec(settings.pick(EncoderSpec), folder.encoder).backbone
    return dataclasses.replace(settings, backbone=backbone)


def _backbone_fingerprint(settings: Settings) -> dict[str, str]:
    if settings.recipe == "transfer":
        return {"backbone's saved weights": encoder_key(settings.pick(EncoderSpec))}
    is_file = parse_backbone(settings.backbone).kind == "file"
    path = Path(settings.backbone if is_file else settings.backbone_weights or "")
    return {"backbone's saved weights": file_digest(path)} if path.is_file() else {}


def _check_workers_agree(cluster: Cluster, record: RunRecord) -> None:
    own = int(
        hashlib.sha256(repr((record.settings.given("result"), record.data)).encode()).hexdigest()[:12], 16
    )
    if cluster.total(own != cluster.from_chief(own)):
        raise ToorError(
            "The workers have different settings or data. Give each the same, with a fixed --precision."
        )


def _lead(cluster: Cluster, task: Task, record: RunRecord, given: Settings) -> dict[str, Any]:
    settings, folder = record.settings, RunFolder(record.settings.run_dir)
    with folder.locked():
        # A finished run needs no hardware, so what `auto` stands for on this machine does not matter.
        automatic = [
            name for name in ("precision", "strategy", "xla") if getattr(given, name) in (None, "auto")
        ]
        folder.check_belongs_to(record, automatic if folder.result.exists() else ())
        if cluster.from_chief(not folder.result.exists()):
            _announce(cluster, task, settings)
            _check_writable(Path(settings.export_dir))
            working = _resumed(settings)
            _register(folder, record, task)
            _LOG.info("Run folder: %s\nWatch it:   tensorboard --logdir %s", folder.path, folder.tensorboard)
            recorder = Recorder(task, folder, settings.given("result"))
            with contextlib.closing(recorder.tensorboard):
                trained = run_stages(working, task.training, cluster, recorder)
                with threadpool_limits(settings.threads):  # Faiss and BLAS have threads of their own.
                    write_results(trained, task, folder, recorder, given)
        else:
            _LOG.info("%s is finished already. For a new run, change a setting or --run_dir.", folder.path)
        if folder.move() or not (folder.path / "report.html").exists():
            write_report(folder.path)
    result = read_versioned(folder.result)
    log_summary(folder, result)
    return result


def _check_writable(export_dir: Path) -> None:
    """Now, rather than after hours of training."""
    try:
        with atomic.replacing(export_dir / ".probe") as partial:
            partial.touch()
        (export_dir / ".probe").unlink(missing_ok=True)
    except OSError as error:
        raise ToorError(
            f"--export_dir={export_dir} can't be written ({error.strerror}). Give another."
        ) from error


def _announce(cluster: Cluster, task: Task, settings: Settings) -> None:
    method = " + ".join(filter(None, (settings.method, settings.regularizer)))
    size, flips = settings.image_size, "with" if settings.flip else "without"
    _LOG.info(
        "Data: %s, %dx%d, %s flips\n%s", settings.dataset or "your images", size, size, flips, task.describe()
    )
    announce_devices(cluster.replicas)
    steps = f"{first_stage(settings).steps:,}" + (
        f" + {settings.tuning_steps:,}" if settings.tuning_steps else ""
    )
    circumstances = (
        f"{settings.recipe} recipe, {steps} steps, {settings.precision}, {cluster.replicas} device(s)"
    )
    _LOG.info("Training %s on %s: %s", method, settings.backbone, circumstances)


def _register(folder: RunFolder, record: RunRecord, task: Task) -> None:
    has_copy = folder.settings() and folder.encoder.exists()
    folder.register(record)
    if record.settings.recipe == "transfer":
        if not has_copy:
            keep_copy(record.settings.pick(EncoderSpec), folder.encoder)
    elif parse_backbone(record.settings.backbone).kind == "file" and not folder.backbone.exists():
        with atomic.replacing(folder.backbone) as partial:  # So that `export` needs nothing else.
            shutil.copyfile(record.settings.backbone, partial)
    if task.skipped:
        write_csv(folder.path / "skipped.csv", ("image", "reason"), task.skipped)

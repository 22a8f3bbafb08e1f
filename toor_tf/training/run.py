"""A whole run: finds or makes its folder, hands it to the recipe's driver, and reports the result.

It loads TensorFlow only where the recipe, the strategy or the images need it.
"""

import contextlib
import dataclasses
import hashlib
import importlib
import logging
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from toor_tf.config.backbones import parse_backbone
from toor_tf.config.hardware import announce_devices, configure_runtime, may_have_gpu, with_hardware
from toor_tf.config.resolution import check, check_folders
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.frozen.embedded_task import image_sets
from toor_tf.frozen.embedding.thread_pools import own_thread_pools
from toor_tf.frozen.preparation import recipe_of, shares_devices, with_precision
from toor_tf.inputs.sources.task_loader import with_dataset_path
from toor_tf.inputs.task import NO_ANSWER, Task
from toor_tf.networks.pretrained.copies import resumed_spec
from toor_tf.networks.pretrained.spec import EncoderSpec, encoder_key
from toor_tf.project.later_checks import keep_verdicts
from toor_tf.project.opening import RunInput, load_task, with_project
from toor_tf.project.run_checks import PLAN_FILE, RunChecks, plan_checks, write_counts
from toor_tf.shell import quoted
from toor_tf.storage import atomic
from toor_tf.storage.formats import read_versioned
from toor_tf.storage.run_folder import RunFolder, RunRecord
from toor_tf.storage.spreadsheet import write_csv
from toor_tf.training.earlier_run import changed_parts, take_over
from toor_tf.training.run_evidence import keep_evidence, transfer_evidence
from toor_tf.training.run_search import comparable, with_folders
from toor_tf.training.summary import log_summary
from toor_tf.training.tensorflow_process import TensorFlowProcess

if TYPE_CHECKING:
    from toor_tf.training.cluster import Cluster

_LOG = logging.getLogger(__name__)


@own_thread_pools()
def run_training(settings: Settings, arrays: Mapping[str, Any] | None = None) -> dict[str, Any] | None:
    """Trains, resumes or does nothing, as the run folder requires. The chief returns the result."""
    check_folders(settings)
    given = with_project(_with_present_paths(settings), arrays)
    typed = settings = given.settings
    if settings.answers and not arrays:
        check(settings)
    with TensorFlowProcess() as tensorflow, _explaining_tensorflows_errors():
        if recipe_of(settings, arrays) == "transfer" and not _needs_cluster(settings):
            tensorflow.start(settings.threads)
        else:
            importlib.import_module("tensorflow")  # So that its input pipelines keep to --threads too.
        configure_runtime(settings.threads)
        # Workers must meet before TensorFlow's first operation. Other strategies depend on the batch sizes.
        cluster = _cluster(settings) if settings.strategy == "multi_worker" else None
        loaded = load_task(given)
        task, settings = loaded.task, loaded.settings
        if not cluster and (settings.recipe != "transfer" or _needs_cluster(settings)):
            cluster = _cluster(settings)
        settings = with_folders(settings, task)
        if settings.recipe == "transfer":
            precision = with_precision(_resumed(settings), image_sets(task.training)).precision
            settings = dataclasses.replace(settings, precision=precision)
        settings = with_hardware(settings, *((cluster.name, cluster.replicas) if cluster else ("single", 1)))
        fingerprint = task.fingerprint() | _backbone_fingerprint(_resumed(settings))
        chosen = sorted(name for name, value in typed.given("result").items() if value != "auto")
        record = RunRecord(settings, task.training.classes, fingerprint, chosen)
        if cluster:
            _check_workers_agree(cluster, record)
        if not cluster or cluster.is_chief:
            return _lead(loaded, record, typed, cluster, tensorflow)
        if cluster.from_chief(0):
            _announce(task, settings, cluster)
            _driver(settings).follow(settings, task, cluster)
        return None


def _with_present_paths(settings: Settings) -> Settings:
    """The flags may come from the flags.cfg of a run whose project has moved since."""
    settings = with_dataset_path(settings)
    move = RunFolder(settings.run_dir).move() if settings.run_dir else None
    return move.settings(settings, only_missing=True) if move else settings


def _driver(settings: Settings) -> Any:
    """The recipe's module, with `lead` and `follow`. Each is slow to import, so only one is."""
    name = "transfer_run" if settings.recipe == "transfer" else "scratch_run"
    return importlib.import_module(f"toor_tf.training.{name}")


def _needs_cluster(settings: Settings) -> bool:
    """Whether a transfer run may use several devices, or trains by gradients."""
    return bool(settings.tuning_steps) or shares_devices(settings) or may_have_gpu()


def _cluster(settings: Settings) -> "Cluster":
    from toor_tf.training.cluster import Cluster  # It loads TensorFlow.

    return Cluster(settings)


@contextlib.contextmanager
def _explaining_tensorflows_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not (tf := sys.modules.get("tensorflow")):
            raise
        reason = (
            getattr(error, "message", "").partition("\n")[0] if isinstance(error, tf.errors.OpError) else ""
        )
        if isinstance(error, tf.errors.UnavailableError | tf.errors.AbortedError | tf.errors.CancelledError):
            raise ToorError(f"Lost another worker. Start all workers again to resume. ({reason})") from error
        if isinstance(error, tf.errors.ResourceExhaustedError):
            raise ToorError(
                f"Out of memory or disk space: {reason}\nFree some, or lower --labeled_batch, "
                "--unlabeled_batch or --image_size."
            ) from error
        raise


def _resumed(settings: Settings) -> Settings:
    """With the copy of its backbone that the run has kept, if it needs that to go on."""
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
    from toor_tf.storage.checkpoints import file_digest  # It loads TensorFlow.

    is_file = parse_backbone(settings.backbone).kind == "file"
    path = Path(settings.backbone if is_file else settings.backbone_weights or "")
    return {"backbone's saved weights": file_digest(path)} if path.is_file() else {}


def _check_workers_agree(cluster: "Cluster", record: RunRecord) -> None:
    own = int(
        hashlib.sha256(repr((record.settings.given("result"), record.data)).encode()).hexdigest()[:12], 16
    )
    if cluster.total(own != cluster.from_chief(own)):
        raise ToorError(
            "The workers have different settings or data. Give each the same, with a fixed --precision."
        )


def _lead(
    loaded: RunInput,
    record: RunRecord,
    typed: Settings,
    cluster: "Cluster | None",
    tensorflow: TensorFlowProcess,
) -> dict[str, Any]:
    folder = RunFolder(record.settings.run_dir)
    with folder.locked():
        is_due = not folder.result.exists()
        # What `auto` stands for here does not matter to a finished run, nor to one that is solved afresh.
        automatic = [
            name for name in ("precision", "strategy", "xla") if getattr(typed, name) in (None, "auto")
        ]
        changed = changed_parts(folder, record)
        ignored = automatic if record.settings.is_frozen or not is_due else []
        folder.check_belongs_to(comparable(record, folder), [*ignored, *changed])
        if changed:
            take_over(folder, record, changed)
        if cluster:
            cluster.from_chief(is_due)
        if is_due:
            _train(loaded, record, folder, cluster, tensorflow)
        else:
            _LOG.info("%s is finished already. For a new run, change a setting or --run_dir.", folder.path)
        tensorflow.stop()
        _tell_project(loaded, folder)
        if is_due or loaded.workspace or folder.move() or not (folder.path / "report.html").exists():
            from toor_tf.training.report.page import write_report  # Matplotlib is slow to import.

            write_report(folder.path)
    result = read_versioned(folder.result)
    with contextlib.suppress(OSError):
        folder.result.touch()  # By this, other commands take the run that was last asked for as the newest.
    log_summary(folder, result)
    return result


def _tell_project(loaded: RunInput, folder: RunFolder) -> None:
    """The project notes the run, and the run gets the project's counts."""
    if not ((workspace := loaded.workspace) and loaded.labels and loaded.state):
        return
    export, move = read_versioned(folder.result)["export"], folder.move()
    export = move.path(export) if move else export
    workspace.made.record("model", folder.path, loaded.state, export=export, keys=loaded.labels.keys)
    if loaded.task.training.pool and (folder.path / PLAN_FILE).exists():
        labels, checking = loaded.labels, workspace.checking
        if checking.num_done(labels) or not np.any(labels.pool == NO_ANSWER):
            write_counts(folder.path, RunChecks.load(folder.path), labels, workspace.answers, checking)


def _train(
    loaded: RunInput,
    record: RunRecord,
    folder: RunFolder,
    cluster: "Cluster | None",
    tensorflow: TensorFlowProcess,
) -> None:
    from toor_tf.training.results import write_results  # scikit-learn is slow to import.

    task, settings = loaded.task, record.settings
    _announce(task, settings, cluster)
    _check_writable(Path(settings.export_dir))
    working = _resumed(settings)
    folder.register(record)
    if task.skipped:
        write_csv(folder.path / "skipped.csv", ("image", "reason"), task.skipped)
    _LOG.info("Run folder: %s", folder.path)
    if settings.recipe != "transfer" or settings.tuning_steps:
        _LOG.info("Watch it:   tensorboard --logdir %s", quoted(folder.tensorboard))
    outcome = _driver(settings).lead(working, task, cluster, folder, tensorflow)
    if settings.recipe == "transfer":
        evidence = transfer_evidence(loaded, working, folder.path, outcome.export)
        keep_evidence(evidence, folder.path, outcome.export)
        if outcome.table and task.training.answers is None:
            keep_verdicts(folder.path, task.training.classes, outcome.table)
    if outcome.table:
        project = (loaded.workspace.checking, loaded.labels) if loaded.workspace and loaded.labels else None
        plan_checks(task.training, outcome.table.found, outcome.membership, settings.seed, project).save(
            folder.path
        )
    write_results(folder, settings, task, outcome)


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


def _announce(task: Task, settings: Settings, cluster: "Cluster | None") -> None:
    replicas, size = cluster.replicas if cluster else 1, settings.image_size
    steps = settings.tuning_steps if settings.recipe == "transfer" else settings.steps
    flips = f", {'with' if settings.flip else 'without'} flips" if steps else ""
    _LOG.info("Data: %s, %dx%d%s\n%s", settings.dataset or "your images", size, size, flips, task.describe())
    announce_devices(replicas)
    method = " + ".join(settings.method_words)
    length = f"{steps:,} steps" if steps else "no gradient steps"
    circumstances = f"{settings.recipe} recipe, {length}, {settings.precision}, {replicas} device(s)"
    _LOG.info("Training %s on %s: %s", method, settings.backbone, circumstances)

"""The first two steps of every run: listing a task's images, and embedding the new ones."""

import contextlib
import dataclasses
import functools
import itertools
import logging
import sys
from collections.abc import Mapping, Sequence

import numpy as np

from toor_tf.config.backbones import DINOV2, LITE0
from toor_tf.config.hardware import fastest_precision, has_gpu, may_have_gpu
from toor_tf.config.recipe_choice import choose_recipe
from toor_tf.config.recipes import transfer
from toor_tf.config.resolution import allows_int8, check_int8
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.frozen.embedding import int8, litert
from toor_tf.frozen.embedding.cache import cache_of
from toor_tf.frozen.embedding.embed import cached_share, features_of
from toor_tf.frozen.embedding.runner import Runner
from toor_tf.frozen.embedding.thread_pools import own_thread_pools
from toor_tf.frozen.zoom import judged_zoom
from toor_tf.inputs.files.listing import Listing
from toor_tf.inputs.files.reader import FileReader
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.image_set import ImageSet, joined
from toor_tf.inputs.sources.reading import TaskFiles
from toor_tf.inputs.sources.task_loader import (
    Arrays,
    Found,
    ListedTask,
    with_dataset_path,
)
from toor_tf.inputs.task import Task
from toor_tf.networks.pretrained import dinov2_weights
from toor_tf.networks.pretrained.spec import EncoderSpec, encoder_key
from toor_tf.processor import cpu_gains_by_int8
from toor_tf.shell import pip_install

_LOG = logging.getLogger(__name__)
_PRECISIONS = ("mixed_bfloat16", "mixed_float16", "float32", "int8")
_MOST = 0.5  # A precision in which more than this share of the images is cached was chosen for them before.


def shares_devices(settings: Settings) -> bool:
    """Whether the user has asked for the embedding to be shared among devices or workers."""
    return settings.strategy in ("mirrored", "multi_worker")


def with_precision(settings: Settings, sets: Mapping[str, ImageSet]) -> Settings:
    """Replaces the precision `auto`, and an `int8` that this machine lacks. A command calls it once.

    `auto` is int8 where the CPU is quick at it, if that passes a check on some of the images of `sets`.
    But images that are mostly cached in the machine's next best precision are not embedded anew.

    Raises:
        int8.TooCoarse: If the user asked for int8, and it fails that check.
    """

    def taking(precision: str) -> Settings:
        return dataclasses.replace(settings, precision=precision)

    def share(precision: str) -> float:
        return cached_share(sets, taking(precision).pick(EncoderSpec), settings.cache_dir)

    def check() -> None:
        images = functools.reduce(joined, filter(None, sets.values()))
        distinct = np.sort(np.unique(images.digests(), return_index=True)[1])
        pixels = images.pixels(distinct[int8.places_to_check(len(distinct))])
        int8.check(pixels, settings.pick(EncoderSpec), settings.cache_dir)

    if settings.precision == "int8" and litert.is_available():
        if share("int8") <= _MOST:
            check()
        return settings
    if settings.precision == "int8":
        _LOG.warning(
            "--precision=int8 needs LiteRT, so this run takes --precision=auto. If this platform has a wheel "
            "for it, run: %s",
            pip_install("litert"),
        )
    elif settings.precision != "auto":
        return settings

    may_round = allows_int8(settings) and not shares_devices(settings)
    if not sys.modules.get("tensorflow") and may_have_gpu():
        # Only TensorFlow can say what a GPU computes fastest, and it is not loaded for that alone.
        for precision in _PRECISIONS:
            if (may_round or precision != "int8") and share(precision) == 1:
                return taking(precision)
    usual = fastest_precision()
    if not (may_round and cpu_gains_by_int8() and not has_gpu() and litert.is_available()):
        return taking(usual)
    if (rounded := share("int8")) < 1 and share(usual) > max(rounded, _MOST):
        return taking(usual)
    try:
        if rounded <= _MOST:
            check()
    except int8.TooCoarse as error:
        _LOG.info("%s So they are embedded in %s.", error.finding, usual)
        return taking(usual)
    return taking("int8")


def recipe_of(settings: Settings, arrays: Arrays) -> str:
    has_images = any(part != "answers" for part in arrays or ()) or settings.labeled or settings.unlabeled
    return choose_recipe(with_dataset_path(settings), own_images=bool(has_images))[0]


def file_image_size(path: str) -> int | None:
    """The image size that a .keras backbone takes, if it fixes one."""
    from toor_tf.networks import external_backbones  # It loads TensorFlow.

    return external_backbones.file_image_size(path)


def check_backbone_is_at_hand(settings: Settings) -> None:
    """Fetches the default backbone, if it is wanted, before any time goes into reading images."""
    if settings.backbone in (None, DINOV2) and (obstacle := dinov2_weights.obstacle()):
        raise ToorError(
            f"{obstacle}\nConnect to a network once, and run the command again. "
            f"Or add --backbone={LITE0}, which comes with the package and is less accurate."
        )


@own_thread_pools()
def embed_new_files(files: TaskFiles, settings: Settings) -> None:
    """Reads the files, and embeds the new ones while the next are decoded, as their pixels are not kept."""
    with contextlib.closing(files.new_images()) as batches:
        if not (first := next(batches, None)) or not (spec := _encoder_for(files.sample(), settings)):
            return
        _LOG.info("Images are embedded as they are read, with %s in %s.", spec.backbone, spec.precision)
        cache, runner = (
            cache_of(spec, settings.cache_dir),
            Runner(spec, None, settings.threads, settings.cache_dir),
        )
        for images in itertools.chain([first], batches):
            features_of(images, cache, runner)


def _encoder_for(sample: ImageSet, settings: Settings) -> EncoderSpec | None:
    """None leaves the embedding for later, with any error."""
    if shares_devices(settings) or not sample:
        return None
    defaults = transfer.encoder_defaults(settings, sample.size)
    settings = settings.with_defaults(
        image_size=sample.size, precision="auto", flip_averaging=False, **defaults
    )
    try:
        check_int8(settings)
        encoder_key(settings.pick(EncoderSpec))  # A run that goes on may have only its copy of the backbone.
    except ToorError:
        return None
    return with_precision(settings, {"sample": sample}).pick(EncoderSpec)


def read_task(settings: Settings, arrays: Arrays, *, awaits_answers: bool) -> tuple[Task, Settings, Found]:
    """Lists a task's images, and reads them. For a frozen backbone, new files are embedded on the way.

    Returns:
        The task before any answers, the settings that it was read under, and those that the data settled.
        If it `awaits_answers`, it may be a pool alone, with no class and no labeled image.
    """
    listed = ListedTask(settings, arrays, file_image_size, awaits_answers=awaits_answers)
    if listed.settings.recipe == "transfer":
        check_backbone_is_at_hand(listed.settings)
        listed.judge_zoom(judged_zoom)
    if listed.files_to_embed:
        embed_new_files(listed.files_to_embed, listed.settings)
    task, found = listed.read()
    return task, listed.settings, found


def read_files(paths: Sequence[str], settings: Settings) -> ImageSet:
    """The readable ones of a few further files, under resolved settings. Each is named by its path."""
    listing = Listing(list(paths), list(paths), None)
    reader = FileReader(listing, settings.image_size, settings.pick(DecodingRules), settings.cache_dir)
    for _ in reader.new_images("Reading"):
        pass
    return reader.images()

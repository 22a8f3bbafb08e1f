"""The first two steps of every run: a task's images are listed, and the new ones embedded."""

import contextlib
import itertools
import logging
from collections.abc import Sequence

from toor_tf.config.backbones import DINOV2, LITE0
from toor_tf.config.recipe_choice import choose_recipe
from toor_tf.config.recipes import transfer
from toor_tf.config.resolution import check_int8
from toor_tf.config.settings import Settings
from toor_tf.embedding.cache import cache_of
from toor_tf.embedding.embed import features_of
from toor_tf.embedding.runner import Runner
from toor_tf.embedding.thread_pools import own_thread_pools
from toor_tf.errors import ToorError
from toor_tf.inputs.files.listing import Listing
from toor_tf.inputs.files.reader import FileReader
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.image_set import ImageSet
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
from toor_tf.training.embedding_precision import shares_devices, with_precision

_LOG = logging.getLogger(__name__)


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

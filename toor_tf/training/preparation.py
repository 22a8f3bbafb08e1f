"""Loads a task for a backbone: what that needs of the networks, which `inputs` can't ask itself."""

import logging
from collections.abc import Mapping
from typing import Any

from toor_tf.config.backbones import DINOV2, LITE0
from toor_tf.config.recipe_choice import choose_recipe
from toor_tf.config.recipes import transfer
from toor_tf.config.resolution import check_int8
from toor_tf.config.settings import Settings
from toor_tf.embedding.embed import Embedder
from toor_tf.errors import ToorError
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.sources.task_loader import load_task, load_unanswered_task, with_dataset_path
from toor_tf.inputs.task import Task
from toor_tf.networks.pretrained import dinov2_weights
from toor_tf.networks.pretrained.spec import EncoderSpec, encoder_key
from toor_tf.training.embedding_precision import shares_devices, with_precision

_LOG = logging.getLogger(__name__)
Arrays = Mapping[str, Any] | None  # The parts of a task that are in memory.


def recipe_of(settings: Settings, arrays: Arrays) -> str:
    has_images = any(part != "answers" for part in arrays or ()) or settings.labeled or settings.unlabeled
    return choose_recipe(with_dataset_path(settings), own_images=bool(has_images))[0]


def offline_defaults(settings: Settings, arrays: Arrays) -> dict[str, Any]:
    """Lite0, which comes with the package, if the default backbone is wanted and can't be had."""
    if recipe_of(settings, arrays) != "transfer" or settings.backbone:
        return {}
    if not (obstacle := dinov2_weights.obstacle()):
        return {}
    _LOG.warning(
        "%s\nSo this run takes the smaller %s. With a network, add --backbone=%s for a new run on it.",
        *(obstacle, LITE0, DINOV2),
    )
    return {"backbone": LITE0}


def file_image_size(path: str) -> int | None:
    """The image size that a .keras backbone takes, if it fixes one."""
    from toor_tf.networks import external_backbones  # It loads TensorFlow.

    return external_backbones.file_image_size(path)


def _embedder(settings: Settings, sample: ImageSet) -> Embedder | None:
    """For the images that are being read. None leaves their embedding for later, with any error."""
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
    spec = with_precision(settings, {"sample": sample}).pick(EncoderSpec)
    _LOG.info("Images are embedded as they are read, with %s in %s.", spec.backbone, spec.precision)
    return Embedder(spec, settings.cache_dir, settings.threads)


def prepare(settings: Settings, arrays: Arrays, defaults: Mapping[str, Any]) -> tuple[Task, Settings]:
    """The task and the resolved settings. `defaults` go before the recipe's.

    For a frozen backbone, new files are embedded on the way, since their pixels are not kept.
    """
    return load_task(settings.with_defaults(**defaults), arrays, file_image_size, _embedder)


def prepare_unanswered(settings: Settings, arrays: Arrays = None) -> tuple[Task, Settings]:
    """`prepare` under the transfer recipe, for a caller that keeps the answers itself.

    `settings.answers` are not read, and the task may be a pool alone, with no class and no labeled image.
    """
    settings = settings.with_defaults(recipe="transfer")
    settings = settings.with_defaults(**offline_defaults(settings, arrays))
    return load_unanswered_task(settings, arrays, file_image_size, _embedder)

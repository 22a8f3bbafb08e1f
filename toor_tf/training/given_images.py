"""Reads images that belong to no task as training would read them: all of them, or one shard."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from toor_tf.config.image_size import default_image_size
from toor_tf.config.local_paths import refuse_urls
from toor_tf.config.recipes import transfer
from toor_tf.config.resolution import check_int8
from toor_tf.config.settings import Settings
from toor_tf.config.shard import Shard
from toor_tf.embedding.embed import Embedder
from toor_tf.embedding.int8 import places_to_check
from toor_tf.errors import ToorError
from toor_tf.inputs.files.decoding import typical_side
from toor_tf.inputs.files.digest_loader import sample_of
from toor_tf.inputs.files.listing import Listing
from toor_tf.inputs.files.survey import survey, with_background
from toor_tf.inputs.images.decoding_rules import NEWEST_DECODING, DecodingRules
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.images.resize import resize_array
from toor_tf.inputs.sources.reading import read_listings
from toor_tf.networks.pretrained.spec import EncoderSpec
from toor_tf.serving.sources import Source, unlabeled_source
from toor_tf.training.embedding_precision import with_precision
from toor_tf.training.hardware import configure_runtime
from toor_tf.training.preparation import file_image_size, offline_defaults

# The settings that say how images are read and embedded, beside the backbone and the image size.
FURTHER_SETTINGS = (
    *("backbone_weights", "input_size", "precision", "threads"),
    *("encoding", "columns", "white_level", "bands", "background"),
)


class GivenImages(NamedTuple):
    """Images that are listed and not yet read."""

    source: Source
    settings: Settings  # With the backbone and the sizes, which follow from all the images.
    is_folder: bool  # A folder may hold files that are no images. All that is listed by name must be one.

    @classmethod
    def of(cls, images: Any, settings: Settings) -> Self:
        """Lists `images`, in any form that `toor_tf.embed` takes, and fills in what `settings` leave out."""
        refuse_urls(cache_dir=settings.cache_dir)
        settings = settings.with_defaults(
            recipe="transfer",
            precision="auto",
            decoding_version=NEWEST_DECODING,
            input_size=settings.image_size,  # A size that the user asks for is not enlarged again.
        )
        settings = settings.with_defaults(**offline_defaults(settings, None))
        configure_runtime(settings.threads)
        rules = settings.pick(DecodingRules)
        source = unlabeled_source(
            images, rules, encoding=settings.encoding, columns=settings.columns, cache_dir=settings.cache_dir
        )
        if isinstance(source, Listing):
            side = typical_side(source.paths, rules)
            is_folder = isinstance(images, str | os.PathLike) and Path(source.source).is_dir()
        else:
            side = int(np.median([rules.telling_side(*image.shape[:2]) for image in source]))
            is_folder = False
        size = default_image_size(settings, side, file_image_size)
        settings = settings.with_defaults(image_size=size, **transfer.encoder_defaults(settings, size))
        check_int8(settings)
        return cls(source, settings, is_folder)

    def surveyed(self) -> Self:
        """With the white level and the background that all the files call for, so that no shard guesses."""
        if not isinstance(self.source, Listing):
            return self
        rules, _ = survey([self.source.paths], self.settings.pick(DecodingRules))  # Reading warns again.
        rules = with_background([self.source.paths], rules)
        found = {"white_level": rules.white_level, "background": rules.background or "white"}
        return self._replace(settings=self.settings.with_defaults(**found))

    def with_precision(self) -> Self:
        """With the precision chosen, by a sample of all the images so that every shard gets the same."""
        size, rules = self.settings.image_size, self.settings.pick(DecodingRules)
        if isinstance(self.source, Listing):
            sample = sample_of(self.source.paths, size, rules, self.settings.cache_dir)
        else:
            sample = self._arrays(places_to_check(len(self.source)).tolist())
        return self._replace(settings=with_precision(self.settings, {"sample": sample}))

    def _arrays(self, places: Sequence[int]) -> ImageSet:
        assert not isinstance(self.source, Listing)
        pixels = np.stack([resize_array(self.source[place], self.settings.image_size) for place in places])
        return ImageSet.from_pixels(pixels, [str(place) for place in places])

    def read(self, shard: Shard | None = None) -> ImageSet:
        """The images in their order. New files are embedded on the way, so the precision must be chosen.

        Raises:
            ToorError: If a file that was listed by name can't be read, or nothing in a whole folder can.
        """
        size = self.settings.image_size
        places = (shard or Shard(0, 1)).places(len(self.source))
        if not places:
            return ImageSet.from_pixels(np.empty((0, size, size, 3), np.uint8), [])
        if not isinstance(self.source, Listing):
            return self._arrays(places)
        listing, settings = self.source, self.settings
        if shard:
            listing, settings = listing.where(shard.marks(len(listing))), self.surveyed().settings
        embedder = Embedder(settings.pick(EncoderSpec), settings.cache_dir, settings.threads)
        rules = settings.pick(DecodingRules)
        files = read_listings(
            {"images": listing}, rules, size, settings.cache_dir, "images", lambda _: embedder
        )
        images = files.parts["images"].images
        if files.skipped and not (self.is_folder and (images or shard)):
            path, reason = files.skipped[0]
            raise ToorError(
                f"{len(files.skipped):,} of the {len(listing):,} images can't be read, such as {path}: "
                f"{reason}. Each must get a row, so mend them or leave them out."
            )
        return images

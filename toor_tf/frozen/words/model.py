"""The model for words at work: it embeds texts, and images through the cache."""

import functools
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from PIL import Image

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.frozen.embedding import onnx_runtime
from toor_tf.frozen.embedding.cache import feature_cache
from toor_tf.frozen.embedding.embed import features_of
from toor_tf.frozen.solver.threads import one_blas_thread
from toor_tf.frozen.solver.vectors import unit_rows
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.networks.pretrained import siglip_files, subject
from toor_tf.networks.pretrained.spec import EncoderSpec, encoder_key
from toor_tf.processor import core_count
from toor_tf.shell import pip_install

_VERSION = 1  # Raise this when an image's embedding changes.
_PHRASES = ("a photo of a {}.", "this is a photo of a {}.", "{}")
_TEXTS_KEPT = 4096


def plain_words(name: str) -> str:
    """`red_fox` and `RedFox` both give `red fox`."""
    return " ".join(re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", name).lower().split())


class WordModel:
    """Several threads may use it at once. All embeddings have unit length.

    Raises:
        ToorError: If the model is not on this computer, or can't be read.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._key = f"siglip-{siglip_files.digest(settings.words_model)}-v{_VERSION}"
        try:
            from toor_tf.networks.pretrained import siglip

            with siglip_files.reading(settings.words_model) as folder:
                self._size, self._reader = siglip.image_size(folder), siglip.TextReader(folder)
                self._text_session = onnx_runtime.open_session(siglip.text_network(folder), 1)
                self._image_session = onnx_runtime.open_session(siglip.image_network(folder), 1)
        except ImportError as error:
            raise ToorError(f"Words need the package {error.name}. Run: {pip_install('words')}") from error
        self.streams = settings.threads or core_count()
        self.of_text = functools.lru_cache(_TEXTS_KEPT)(self._of_text)

    def _of_text(self, text: str) -> np.ndarray:
        """The mean over a few ways to say it."""
        tokens = (self._reader.tokens(phrase.format(plain_words(text))) for phrase in _PHRASES)
        rows = np.vstack([self._text_session.run(None, {"tokens": each})[0] for each in tokens])
        return unit_rows(unit_rows(rows).sum(0, keepdims=True))[0]

    def of_images(self, images: ImageSet, boxes: np.ndarray | None = None) -> np.ndarray:
        """Of the whole images, or else of the close-ups around their subjects' `boxes`."""
        settings, key = self._settings, self._key
        box_of = {} if boxes is None else dict(zip(images.digests().tolist(), boxes, strict=True))
        key += f"-{encoder_key(settings.pick(EncoderSpec))}" if box_of else ""

        def encode(new: ImageSet) -> np.ndarray:
            pixels, boxes = new.pixels(np.arange(len(new))), map(box_of.get, new.digests().tolist())
            with one_blas_thread(), ThreadPoolExecutor(self.streams) as pool:
                return unit_rows(np.vstack(list(pool.map(self._of_image, pixels, boxes))))

        return features_of(images, feature_cache(settings.cache_dir, key, np.float16), encode)

    def _of_image(self, pixels: np.ndarray, box: np.ndarray | None) -> np.ndarray:
        size = self._size
        if box is None:
            seen = np.asarray(Image.fromarray(pixels).resize((size, size), Image.Resampling.BILINEAR))[None]
        else:
            seen = subject.close_up(pixels[None].astype(np.float32), box[None], self._settings.zoom, size)
        return self._image_session.run(None, {"pixels": np.ascontiguousarray(seen, np.uint8)})[0]

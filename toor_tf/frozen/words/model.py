"""The model for words at work: it embeds images through the cache, and says how well a text fits them."""

import functools
import re
import zlib
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from PIL import Image
from scipy import special

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.frozen.embedding import onnx_runtime
from toor_tf.frozen.embedding.cache import feature_cache
from toor_tf.frozen.embedding.embed import features_of
from toor_tf.frozen.solver.threads import one_blas_thread
from toor_tf.frozen.solver.vectors import unit_rows
from toor_tf.frozen.words.rivals import RIVALS
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.networks.pretrained import siglip_files, subject
from toor_tf.networks.pretrained.spec import EncoderSpec, encoder_key
from toor_tf.processor import core_count
from toor_tf.shell import pip_install
from toor_tf.storage.row_cache import RowCache

_VERSION = 1  # Raise this when an embedding changes.
_PHRASES = ("a photo of a {}.", "this is a photo of a {}.", "{}")
_SHARPNESS = 100.0  # From cosines to logits, about as in the model's training.
_RIVALRY = 0.95  # Under 1, so that an image still gains by fitting well where a rival means the same.
_TEXTS_KEPT = 4096


def plain_words(name: str) -> str:
    """`red_fox` and `RedFox` both give `red fox`."""
    return " ".join(re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", name).lower().split())


class WordModel:
    """Several threads may use it at once.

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
        self._cache = feature_cache(settings.cache_dir, self._key, np.float16)
        self._of_text = functools.lru_cache(_TEXTS_KEPT)(self._mean_of_phrases)
        self._rivals = self._of_rivals()

    def _of_phrase(self, phrase: str) -> np.ndarray:
        return unit_rows(self._text_session.run(None, {"tokens": self._reader.tokens(phrase)})[0])

    def _mean_of_phrases(self, text: str) -> np.ndarray:
        rows = [self._of_phrase(phrase.format(plain_words(text))) for phrase in _PHRASES]
        return unit_rows(np.sum(rows, axis=0))[0]

    def _of_rivals(self) -> np.ndarray:
        """They take seconds, so they are cached too, all as one row."""
        phrases = list(map(_PHRASES[0].format, RIVALS))
        key = np.array([zlib.crc32("".join(phrases).encode())], np.uint64)
        if (row := next((row for _, row in self._cache.find(key)), None)) is None:
            with ThreadPoolExecutor(self.streams) as pool:
                row = np.hstack(list(pool.map(self._of_phrase, phrases))).astype(self._cache.dtype)
            self._cache.add(key, row)
        return row.reshape(len(phrases), -1).astype(np.float32)

    def _of_image(self, pixels: np.ndarray, box: np.ndarray | None) -> np.ndarray:
        size = self._size
        if box is None:
            seen = np.asarray(Image.fromarray(pixels).resize((size, size), Image.Resampling.BILINEAR))[None]
        else:
            seen = subject.close_up(pixels[None].astype(np.float32), box[None], self._settings.zoom, size)
        return unit_rows(self._image_session.run(None, {"pixels": np.ascontiguousarray(seen, np.uint8)})[0])

    @one_blas_thread()
    def _cached(self, images: ImageSet, cache: RowCache, box_of: Mapping[int, np.ndarray]) -> np.ndarray:
        def encode(new: ImageSet) -> np.ndarray:
            pixels, boxes = new.pixels(np.arange(len(new))), map(box_of.get, new.digests().tolist())
            with ThreadPoolExecutor(self.streams) as pool:
                return np.vstack(list(pool.map(self._of_image, pixels, boxes)))

        return features_of(images, cache, encode).astype(np.float32)

    def of_images(self, images: ImageSet, boxes: np.ndarray | None = None) -> np.ndarray:
        """For a few at a time. With their subjects' `boxes`, each is the mean of the whole and a close-up."""
        whole, settings = self._cached(images, self._cache, {}), self._settings
        if boxes is None:
            return whole
        cache = feature_cache(
            settings.cache_dir, f"{self._key}-{encoder_key(settings.pick(EncoderSpec))}", np.float16
        )
        return (
            whole + self._cached(images, cache, dict(zip(images.digests().tolist(), boxes, strict=True)))
        ) / 2

    @one_blas_thread()
    def scores(self, embeddings: np.ndarray, text: str) -> np.ndarray:
        """How much better the text fits each of these images than its best rivals do."""
        best = special.logsumexp(_SHARPNESS * (embeddings @ self._rivals.T), axis=1) / _SHARPNESS
        return embeddings @ self._of_text(text) - _RIVALRY * best

"""Scores files with a frozen encoder's cached embeddings and the export's own copy of the decision.

An image that is in the cache needs neither decoding nor TensorFlow. Training's embeddings are a little
coarser than the SavedModel's, so the SavedModel decides the calls that are close enough for that to matter.
The run's own pool is the exception: its images keep the verdicts of pool.csv.
"""

import contextlib
import functools
import itertools
import logging
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, SupportsFloat

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.inputs.files.file_store import decode_again
from toor_tf.inputs.files.image_loader import file_fingerprints
from toor_tf.inputs.files.known_files import NO_DIGEST, Identified, KnownFiles
from toor_tf.progress import Progress
from toor_tf.serving.model_parts import ModelParts
from toor_tf.serving.scoring import FileReader, Scored
from toor_tf.serving.shared_embeddings import ByDigest, SharedEmbeddings, Shelves
from toor_tf.solver.decision import FEATURE_TYPE
from toor_tf.solver.vectors import in_float32

_LOG = logging.getLogger(__name__)
_WINDOW = 4096  # Files that are looked up in the cache at once.
# Images that are embedded between two saves, the most that a kill can cost: a fiftieth, within these.
_LEAST_ROUND, _MOST_ROUND = 32, 512
_LEAST_FOR_QUICK = 100  # For fewer images, starting training's encoder takes longer than it saves.
_LEAST_TO_KEEP = 8  # A server that asks about one file at a time would fill the cache with tiny files.
# A call is close if, in log odds, known_score is this near the cut or the second class this near the first.
# For DINOv2 in bfloat16 the median errors are 0.03 and 0.07, and about a sixth of the calls are close.
_CLOSE_TO_CUT, _CLOSE_TO_FIRST = 0.4, 0.2
# Embeddings in float32 were only rounded for storing. In int8 the errors are about twice bfloat16's, and
# margins twice as wide would send a quarter of the images through both networks.
_MARGIN_SCALES = {"float32": 0.1, "int8": 1.5}


class _Outputs(NamedTuple):
    probabilities: np.ndarray
    known_score: np.float32


class _Files:
    """The digests of a listing's files, as far as training or an earlier prediction has read them."""

    def __init__(self, reader: FileReader, shelves: Shelves) -> None:
        self._reader, self._shelves = reader, shelves
        self._fingerprints, _ = file_fingerprints(reader.listing.paths, "Classifying")
        self.known: KnownFiles | None = None
        self.digests = np.full(len(reader.listing), NO_DIGEST, np.uint64)
        with contextlib.suppress(ToorError, OSError):
            self.known = KnownFiles(reader.size, reader.rules, shelves.cache_dir, for_predicting=True)
            self.digests = self.known.look_up(reader.listing, self._fingerprints)

    def remember(self, files: Mapping[int, Identified]) -> None:
        if self.known and self._shelves.is_writable:
            try:
                self.known.remember({int(self._fingerprints[index]): file for index, file in files.items()})
            except ToorError as error:
                self._shelves.give_up_writing(error)

    def pixels(self, files: Mapping[int, Identified], digests: Iterable[int]) -> ByDigest:
        """Of those of `files` that have these digests. One that was known by its content is decoded now."""
        places = {file.digest: index for index, file in files.items()}
        held = {file.digest: file.pixels for file in files.values() if file.pixels is not None}
        wanted = list(digests)
        lacking = [digest for digest in wanted if digest not in held]
        paths = [self._reader.listing.paths[places[digest]] for digest in lacking]
        decoded = decode_again(paths, lacking, self._reader.decode, self._shelves.cache_dir)
        held |= zip(lacking, decoded, strict=True)
        return {digest: held[digest] for digest in wanted}


class CachedScoring:
    """One pass over some files. `cut` is the known_score by which their verdicts will be taken."""

    def __init__(self, parts: ModelParts, embeddings: SharedEmbeddings, cut: float) -> None:
        self._parts, self._embeddings, self._cut = parts, embeddings, cut
        self._embedded = self._close_calls = 0
        self._is_warm = False

    def score(self, reader: FileReader) -> Iterator[Scored]:
        """The readable files in their order. What is computed is saved in rounds, and found again later."""
        total = len(reader.listing)
        self._embeddings.shelves.is_writable &= total >= _LEAST_TO_KEEP
        files, scored = _Files(reader, self._embeddings.shelves), 0
        with Progress(total, "Classifying", "images") as progress:
            for start in range(0, total, _WINDOW):
                for batch in self._window(range(start, min(start + _WINDOW, total)), reader, files, progress):
                    scored += len(batch.indices)
                    yield batch
        reader.finish()
        line = f"Embedded {self._embedded:,} image(s), and found {scored - self._embedded:,} in the cache."
        if self._close_calls:
            line += f" {self._close_calls:,} close call(s) were checked again in full precision."
        _LOG.info("%s", line)

    def _window(
        self, window: range, reader: FileReader, files: _Files, progress: Progress
    ) -> Iterator[Scored]:
        digests = {index: digest for index in window if (digest := int(files.digests[index]))}
        outputs = self._from_cache(digests.values())
        left = [index for index in window if digests.get(index) not in outputs]
        digests = {index: digest for index, digest in digests.items() if digest in outputs}
        progress.skip(len(digests))
        total, done = len(reader.listing), window.start
        many = len(left) + total - window.stop >= _LEAST_FOR_QUICK
        rounds = reader.batches(left, int(np.clip(total // 50, _LEAST_ROUND, _MOST_ROUND)), files.known)
        if left:
            yield from _in_order(range(done, done := left[0]), digests, outputs)
        with contextlib.closing(rounds):
            for span, read in rounds:
                new, before = {index: file.digest for index, file in read.items()}, self._embedded
                pixels, advance = (
                    functools.partial(files.pixels, read),
                    functools.partial(self._advance, progress),
                )
                outputs |= self._from_files(dict.fromkeys(new.values()), pixels, many, advance)
                progress.advance(len(span) - (self._embedded - before))
                files.remember(read)
                digests |= new
                yield from _in_order(range(done, done := span[-1] + 1), digests, outputs)
        yield from _in_order(range(done, window.stop), digests, outputs)

    def _advance(self, progress: Progress, count: int) -> None:
        """The first batch includes loading TensorFlow and the network, so the estimate starts after it."""
        if self._is_warm:
            progress.advance(count)
        else:
            progress.skip(count)
            progress.restart_estimate()
        self._is_warm = True

    def _from_cache(self, digests: Iterable[int]) -> dict[int, _Outputs]:
        wanted = set(digests)
        return self._settled(self._embeddings.quick.find(wanted), self._embeddings.exact.find(wanted))

    def _from_files(
        self,
        digests: Collection[int],
        pixels: Callable[[Iterable[int]], ByDigest],
        many: bool,
        advance: Callable[[int], None],
    ) -> dict[int, _Outputs]:
        """`advance` is told of each image once, when it is first embedded."""
        embeddings = self._embeddings
        quick, exact = embeddings.quick.find(digests), embeddings.exact.find(digests)
        if new := pixels(digest for digest in digests if digest not in quick and digest not in exact):
            self._embedded += len(new)
            if many and embeddings.can_embed_quickly:
                quick |= embeddings.embed_quickly(new, advance)
            if not (many and embeddings.can_embed_quickly):  # Which a failed check of int8 has just changed.
                exact |= embeddings.embed_exactly(new, advance)
        outputs = self._settled(quick, exact)
        if close := pixels(digest for digest in digests if digest not in outputs):
            self._close_calls += len(close)
            outputs |= self._decided(embeddings.embed_exactly(close, lambda _: None))
        if len(outputs) < len(digests):
            raise ToorError("The model's backbone gives features that are not finite. Export it again.")
        return outputs

    def _settled(self, quick: ByDigest, exact: ByDigest) -> dict[int, _Outputs]:
        """The outputs that these embeddings leave in no doubt."""
        inside = self._parts.answered.in_pool(np.array(list(quick), np.uint64))
        pool = dict(itertools.compress(quick.items(), inside))
        clear = {
            digest: outputs
            for digest, outputs in self._decided(dict(itertools.compress(quick.items(), ~inside))).items()
            if not is_close(*outputs, self._cut, self._embeddings.spec.precision)
        }
        # The pool's features are rounded as the run's were, or an image at a cut might change sides.
        return clear | self._decided(exact) | self._decided(pool, FEATURE_TYPE)

    def _decided(self, embeddings: ByDigest, dtype: type[np.floating] = np.float32) -> dict[int, _Outputs]:
        if not embeddings:
            return {}
        decision = self._parts.decision
        features = decision.projection.project(np.stack(list(embeddings.values())), dtype)
        verdicts = decision.of_features(in_float32(features))
        return dict(zip(embeddings, map(_Outputs, verdicts.probabilities, verdicts.known_score), strict=True))


def is_close(probabilities: np.ndarray, known_score: SupportsFloat, cut: float, precision: str) -> bool:
    """Whether float32 might overturn what one image's embedding in `precision` says."""
    scale = _MARGIN_SCALES.get(precision, 1.0)
    if abs(_log_odds(known_score) - _log_odds(cut)) < scale * _CLOSE_TO_CUT:
        return True
    *_, second, first = 0.0, *np.sort(probabilities)[-2:]
    return bool(first < second * np.exp(scale * _CLOSE_TO_FIRST))


def _log_odds(score: SupportsFloat) -> float:
    inside = min(max(float(score), 1e-6), 1 - 1e-6)
    return math.log(inside / (1 - inside))


def _in_order(
    indices: Sequence[int], digests: dict[int, int], outputs: dict[int, _Outputs]
) -> Iterator[Scored]:
    if readable := [index for index in indices if index in digests]:
        found = [digests[index] for index in readable]
        probabilities, known_score = map(np.stack, zip(*(outputs[digest] for digest in found), strict=True))
        yield Scored(readable, np.array(found, np.uint64), probabilities, known_score)

"""Decodes and resizes files in parallel, and hands them back in order."""

import collections
import contextlib
import dataclasses
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from toor_tf.inputs.files.captures import capture_in
from toor_tf.inputs.files.decoding import (
    Decoded,
    memory_turn,
    open_picture,
    predicting_pixels,
    training_pixels,
)
from toor_tf.inputs.files.formats.picture import Picture
from toor_tf.inputs.files.formats.unreadable import UnreadableImage
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.resize import resize_array
from toor_tf.processor import CORE_TURN, core_count

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST_THREADS = 16


@dataclasses.dataclass(frozen=True, slots=True)
class Skipped:
    path: str
    reason: str


def _decode(
    path: str, size: int, rules: DecodingRules, convert: Callable[[Picture, DecodingRules], Decoded]
) -> Decoded | Skipped:
    with contextlib.ExitStack() as turn:
        try:
            with open_picture(path, rules, size) as picture:
                turn.enter_context(memory_turn(picture))
                turn.enter_context(CORE_TURN)
                pixels, doubt, _ = convert(picture, rules)
                capture = capture_in(picture.exif)
        except UnreadableImage as error:
            return Skipped(path, error.reason)
        return Decoded(resize_array(pixels, size), doubt, capture)


def decode_for_training(path: str, size: int, rules: DecodingRules) -> Decoded | Skipped:
    return _decode(path, size, rules, training_pixels)


def decode_for_predicting(path: str, size: int, rules: DecodingRules) -> Decoded | Skipped:
    return _decode(path, size, rules, predicting_pixels)


def decode_all(decode: Callable[[Item], Result], items: Iterable[Item], ahead: int = 0) -> Generator[Result]:
    """Results in order. Unlike `Executor.map`, this keeps only a few files under way."""
    threads = min(core_count(), _MOST_THREADS)
    pending: collections.deque[Future[Result]] = collections.deque()
    executor = ThreadPoolExecutor(threads, thread_name_prefix="decode")
    try:
        for item in items:
            pending.append(executor.submit(decode, item))
            if len(pending) > max(ahead, 8 * threads):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        executor.shutdown(cancel_futures=True)

"""Names and numbers as the page shows them."""

import re
from collections.abc import Sequence

from toor_tf.serving.scores import accuracy_interval

MISSING = "\N{EN DASH}"
# Control characters, bytes that did not decode, and marks that reverse the text after them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def readable(text: object, most: int = 80) -> str:
    """`text` with unprintable characters spelled out, cut in the middle to `most` characters."""
    shown = _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], str(text))
    if len(shown) <= most:
        return shown
    head = (most - 1) // 2
    return f"{shown[:head]}\N{HORIZONTAL ELLIPSIS}{shown[head + 1 - most :]}"


def file_name(path: str) -> str:
    return readable(path.rpartition("/")[2] or path, 24)


def percent(share: float | None) -> str:
    return MISSING if share is None else f"{share:.1%}"


def number(count: int | None) -> str:
    return MISSING if count is None else f"{count:,}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def span(interval: Sequence[float]) -> str:
    low, high = interval
    return f"{low:.1%} to {high:.1%}"


def evidence(accuracy: float, count: int, interval: Sequence[float] | None = None) -> str:
    """What stands beside every accuracy. Without a stated `interval`, it follows from the count."""
    return (
        f"on {counted(count, 'image')}, 95% interval {span(interval or accuracy_interval(accuracy, count))}"
    )


def title(classes: Sequence[str], pool_size: int) -> str:
    """Such as "Finding cat, dog and eel in 958 images"."""
    names = [readable(name, 30) for name in classes[:4]]
    if len(classes) > len(names):
        names[-1] = f"{len(classes) - 3:,} more classes"
    listed = " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
    return f"Finding {listed} in {counted(pool_size, 'image')}" if pool_size else f"Recognising {listed}"


def duration(seconds: float) -> str:
    if seconds < 1:
        return f"{seconds * 1000:.0f} ms"
    if seconds < 120:
        return f"{seconds:.3g} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"

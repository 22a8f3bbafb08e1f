"""One of several equal parts of an input, so that the jobs of an array can share the work."""

import numbers
import re
from pathlib import Path
from typing import Any, NamedTuple, Self

from toor_tf.errors import ToorError


class Shard(NamedTuple):
    """A stretch of the input. In the order of their numbers, the shards hold each item once and in order."""

    number: int  # Counted from 0.
    total: int

    @classmethod
    def parse(cls, given: Any) -> Self:
        """Reads text such as "3/16", or a pair such as (3, 16).

        Raises:
            ToorError: If `given` has neither form, or the number is not below the total.
        """
        pair = given
        if isinstance(given, str) and (match := re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", given)):
            pair = int(match[1]), int(match[2])
        is_pair = isinstance(pair, tuple | list) and len(pair) == 2
        if not (is_pair and all(isinstance(each, numbers.Integral) for each in pair) and pair[1] > 0):
            raise ToorError(f"--shard={given} is no shard. Give NUMBER/TOTAL: 0/16 is the first of 16.")
        number, total = map(int, pair)
        if not 0 <= number < total:
            raise ToorError(
                f"--shard={number}/{total} is out of range. Shards are counted from 0 to {total - 1}."
            )
        return cls(number, total)

    def places(self, length: int) -> range:
        """This shard's places in an input of `length` items. There may be none, if the items are few."""
        return range(length * self.number // self.total, length * (self.number + 1) // self.total)

    def marks(self, length: int) -> list[bool]:
        """Whether each item belongs to this shard."""
        places = self.places(length)
        return [place in places for place in range(length)]

    def file_for(self, whole: Path) -> Path:
        """The name of this shard's part of a file. The parts' names sort in the order of the input."""
        digits = max(5, len(str(self.total)))
        part = f"{self.number:0{digits}}-of-{self.total:0{digits}}"
        return whole.with_name(f"{whole.stem}-{part}{whole.suffix}")

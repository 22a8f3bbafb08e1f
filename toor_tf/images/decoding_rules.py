"""How a task's files become pixels. A model keeps the rules that it was trained under."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class DecodingRules:
    """The defaults are the rules of models and runs that name none."""

    decoding_version: int = 1
    white_level: float | None = None
    bands: tuple[str, ...] | None = None

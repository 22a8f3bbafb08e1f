"""The entries of the tables of methods and regularisers."""

import pkgutil
from typing import Any


class Entry:
    """Where a class lives, and the settings it has in the `paper` recipe.

    The class is imported on first use, so that `--help` can list it without loading TensorFlow.
    """

    def __init__(self, location: str, **paper_defaults: Any) -> None:
        self.location = location
        self.paper_defaults = paper_defaults

    def load(self) -> Any:
        return pkgutil.resolve_name(self.location)

"""The sets of defaults that --recipe chooses among, one a file."""

from typing import Any

from toor_tf.config.catalog import RECIPES
from toor_tf.config.recipes.recipe import DataFacts
from toor_tf.config.settings import Settings


def recipe_defaults(settings: Settings, facts: DataFacts) -> dict[str, Any]:
    return RECIPES[settings.recipe].load(__name__)(settings, facts)

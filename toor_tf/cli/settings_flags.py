"""One absl flag for each field of `Settings`."""

import dataclasses
from collections.abc import Callable

from absl import flags

from toor_tf.config.settings import REPEATED, Settings


def define_settings_flags() -> Callable[[], Settings]:
    """Defines the flags, and returns a function that gives what the user set."""
    holders: dict[str, flags.FlagHolder] = {}
    for field in dataclasses.fields(Settings):
        text = field.metadata["help"]
        if field.metadata["choices"]:
            text += f" One of: {', '.join(field.metadata['choices'])}."
        # Settings converts and checks the text, so flags, pipelines and Python get the same errors.
        if field.name in REPEATED:
            holders[field.name] = flags.DEFINE_multi_string(field.name, None, text)
            flags.FLAGS[field.name].help = text  # absl appends a second note on repeating.
        else:
            define = flags.DEFINE_bool if field.type is bool else flags.DEFINE_string
            holders[field.name] = define(field.name, None, text)

    return lambda: Settings.from_mapping({name: holder.value for name, holder in holders.items()})

"""One absl flag for each field of `Settings`, and what the commands on a project share."""

import dataclasses
import logging
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from absl import flags

from toor_tf.cli.tensorflow_startup import load_tensorflow
from toor_tf.config.settings import REPEATED, Settings
from toor_tf.errors import ToorError
from toor_tf.shell import command_line

if TYPE_CHECKING:
    from toor_tf.project.workspace import Workspace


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


_LOG = logging.getLogger(__name__)


def define_project_flags() -> Callable[[], Settings]:
    """Those of `train`, of which --answers has a default."""
    given = define_settings_flags()
    flags.FLAGS["answers"].help = "The project's CSV file, which remembers its images. Default: answers.csv."
    return lambda: given().with_defaults(answers="answers.csv")


def open_project(typed: Settings) -> "Workspace":
    from toor_tf.project.opening import checked_settings, open_workspace
    from toor_tf.project.store import project_folder

    path = Path(typed.answers[-1])
    if not (typed.labeled or typed.unlabeled or path.exists() or project_folder(path).exists()):
        raise ToorError(
            f"There is no project {path}. Name yours with --answers, or begin one with --labeled and "
            f"--unlabeled, here or in {command_line('label')}."
        )
    given = checked_settings(typed, saves=False)
    load_tensorflow()  # This only prepares for a quiet start, in case an image is not in the cache.
    workspace = open_workspace(given)
    workspace.words.catch_up(on_opening=True)
    if notice := workspace.words.waiting_notice():
        _LOG.warning("%s", notice)
    return workspace


def warn_of_outdated(workspace: "Workspace") -> None:
    """Of each sorted folder, and of the newest model unless an older one is current."""
    from toor_tf.project.next_commands import from_here

    outputs = workspace.outputs()
    models = [output for output in outputs if output.kind == "model"]
    for output in outputs:
        if output.kind == "sort" and output.outdated:
            switches = [f"--{name}" for name, is_set in output.options.items() if is_set]
            command = " ".join([workspace.command("sort", sort_into=from_here(output.path)), *switches])
            _LOG.warning("%s is outdated. %s Run: %s", from_here(output.path), output.outdated, command)
    if models and all(model.outdated for model in models):
        place, command = from_here(models[0].path), workspace.command("train")
        _LOG.warning(
            "The model of %s is outdated. %s For a new one, run: %s", place, models[0].outdated, command
        )

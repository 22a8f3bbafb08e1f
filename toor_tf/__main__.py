"""The `toor` command: `toor NAME ...` does what `python -m toor_tf.NAME ...` does."""

import runpy
import sys

from toor_tf.errors import suggestion
from toor_tf.shell import spell_commands_as_toor
from toor_tf.version import VERSION

COMMANDS = {
    "train": "Make a classifier from a few labeled images and a pool, and find the classes in that pool",
    "label": "Label pool images on a page in the browser, while the model learns from each answer",
    "sort": "Bring a folder of sorted images up to a project's present answers",
    "predict": "Classify images with an exported model, and sort them into folders",
    "evaluate": "Score an exported model on labeled images",
    "count": "Give a project's counts with their 95% intervals, by site, month or any other column",
    "export": "Write a model as a SavedModel, an ONNX file or a LiteRT file",
    "report": "Write a run's report.html again",
    "experiment": "Run a grid of experiments from a pipeline file",
    "features": "Embed images ahead of time, as one job of an array or on Apache Beam",
    "cache": "Show the size of the cache, or clear it",
}


def _overview() -> str:
    rows = [f"  {name:<12}{purpose}" for name, purpose in COMMANDS.items()]
    closing = (
        "`toor COMMAND --help` lists a command's flags. `python -m toor_tf.COMMAND` is the same command."
    )
    return "\n".join(["Usage: toor COMMAND [--flag=value ...]", "", *rows, "", closing])


def run_command() -> None:
    name, *arguments = sys.argv[1:] or ["--help"]
    if name == "help" and arguments:
        name, arguments = arguments[0], ["--help"]
    if name in ("help", "-h", "--help"):
        print(_overview())
    elif name == "--version":
        print(f"toor_tf {VERSION}")
    elif name in COMMANDS:
        sys.argv[1:] = arguments
        runpy.run_module(f"toor_tf.{name}", run_name="__main__", alter_sys=True)
    else:
        sys.exit(f"Error: {name!r} is no command.{suggestion(name, COMMANDS)} See toor --help.")


def main() -> None:
    """The entry point of the installed `toor`."""
    spell_commands_as_toor()
    run_command()


if __name__ == "__main__":
    run_command()

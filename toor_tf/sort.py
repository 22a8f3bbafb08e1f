"""Brings a folder of sorted images up to a project's present answers.

  python -m toor_tf.sort --sort_into=sorted
  python -m toor_tf.sort --labeled=DIR --unlabeled=DIR --sort_into=sorted     (before there is a project)

Each pool image gets a copy in the sub-folder of its answer, or else of the model's verdict. Only copies that
were put there by a sort, and are unchanged, are ever moved or removed.
"""

from absl import flags

from toor_tf.cli import command
from toor_tf.cli.settings_flags import define_project_flags, open_project, warn_of_outdated
from toor_tf.config.local_paths import refuse_urls

_settings = define_project_flags()
_SORT_INTO = flags.DEFINE_string(
    "sort_into", None, "The folder. Default: the project's last one, or else sorted."
)
_KEEP_FOLDERS = flags.DEFINE_bool("keep_folders", False, "Keep the pool's sub-folders.")
_LINK = flags.DEFINE_bool("link", False, "Make links, which take no space, and not copies.")
_COMMON_FLAGS = {
    "Sorting": ("sort_into", "keep_folders", "link"),
    "The project": ("answers", "labeled", "unlabeled", "classes", "words"),
}


def main(_: list[str]) -> None:
    refuse_urls(sort_into=_SORT_INTO.value)
    command.stop_on_termination()
    workspace, folder = open_project(_settings()), _SORT_INTO.value
    options = {"link": _LINK.value, "keep_folders": _KEEP_FOLDERS.value}
    if folder is None:
        last = next((output for output in workspace.outputs() if output.kind == "sort"), None)
        folder = str(last.path) if last else "sorted"
        options |= {
            name: value
            for name, value in (last.options if last else {}).items()
            if not flags.FLAGS[name].present
        }
    print(workspace.sort(folder, **options).summary)
    warn_of_outdated(workspace)


if __name__ == "__main__":
    command.run(main, common_flags=_COMMON_FLAGS)

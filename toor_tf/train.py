"""Trains a classifier from few labels and a pool that may hold unknown classes.

  python -m toor_tf.train                                  (digits, offline, about a minute)
  python -m toor_tf.train --dataset=cifar10 --zeta=0.5     (the paper's run)
  python -m toor_tf.train --labeled=DIR --unlabeled=DIR    (your own images)
  python -m toor_tf.train --answers=answers.csv            (a project, which remembers its images)

It writes a run folder and a SavedModel. The same command resumes an unfinished run.
Defaults that are not stated come from --recipe and the data set.
"""

from toor_tf.cli import command
from toor_tf.cli.settings_flags import define_settings_flags
from toor_tf.cli.tensorflow_startup import load_tensorflow
from toor_tf.config.resolution import check

_settings = define_settings_flags()
_COMMON_FLAGS = {
    "Your own images": ("labeled", "unlabeled", "test", "answers"),
    "A named data set": ("dataset", "zeta"),
    "Training": ("recipe", "method", "backbone", "steps"),
    "Output": ("run_dir", "export_dir"),
}


def main(_: list[str]) -> None:
    from toor_tf.project.opening import with_default_project

    settings = with_default_project(_settings())
    if not settings.answers:  # Otherwise the project fills in settings first.
        check(settings)
    load_tensorflow()
    from toor_tf.training.run import run_training

    run_training(settings)


if __name__ == "__main__":
    command.run(main, common_flags=_COMMON_FLAGS)

"""Exports a run's best checkpoint so far, as the next version of an export folder.

python -m toor_tf.export --run_dir=runs/NAME --export_dir=saved_models/NAME
"""

from absl import flags

from toor_tf.cli import command
from toor_tf.cli.tensorflow_startup import load_tensorflow

_RUN_DIR = flags.DEFINE_string("run_dir", None, "The run folder, finished or not.", required=True)
_EXPORT_DIR = flags.DEFINE_string("export_dir", None, "Default: the run's own.")


def main(_: list[str]) -> None:
    load_tensorflow()
    from toor_tf.serving.run_export import export_run

    version, step = export_run(_RUN_DIR.value, _EXPORT_DIR.value)
    print(f"Exported step {step:,} to {version}")


if __name__ == "__main__":
    command.run(main)

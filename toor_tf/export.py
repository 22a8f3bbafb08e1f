"""Exports a run's best model so far: as a SavedModel, or as one file that runs without TensorFlow.

  python -m toor_tf.export --format=onnx --output=model.onnx          (of the newest run)
  python -m toor_tf.export --run_dir=runs/NAME --export_dir=elsewhere
  python -m toor_tf.export --model=saved_models/NAME --format=litert --output=model.tflite
  python -m toor_tf.export --keep_known=0.95                          (misses less, and lets more in)

A file is written only if, in its own runtime, it gives what the SavedModel gives.
"""

import itertools
from collections.abc import Iterator
from pathlib import Path

from absl import flags

from toor_tf.cli import command
from toor_tf.cli.newest import run_or_newest
from toor_tf.cli.tensorflow_startup import load_tensorflow, without_chatter
from toor_tf.config.local_paths import refuse_urls
from toor_tf.errors import ToorError
from toor_tf.serving.chosen_cut import export_with_cut, with_chosen_cut
from toor_tf.serving.file_export import FILE_FORMATS, check_format, convert_export, export_file, sidecar_of
from toor_tf.serving.operating_point import check_share
from toor_tf.serving.outputs import check_output
from toor_tf.serving.run_export import export_run
from toor_tf.serving.versions import copy_version, export_of_run, find_version
from toor_tf.storage.locating import expand_home
from toor_tf.storage.run_folder import RunFolder

_RUN_DIR = flags.DEFINE_string("run_dir", None, "The run folder, finished or not. Default: the newest run.")
_MODEL = flags.DEFINE_string("model", None, "In place of a run: an export folder, or one version of it.")
_EXPORT_DIR = flags.DEFINE_string("export_dir", None, "Gets the SavedModel. Default: the run's own.")
_FORMAT = flags.DEFINE_string(
    "format", None, f"Write one file instead: {' or '.join(FILE_FORMATS)}. Each needs the extra of its name."
)
_OUTPUT = flags.DEFINE_string("output", None, "That file. OUTPUT.json gets its classes, image size and cut.")
_KEEP_KNOWN = flags.DEFINE_float("keep_known", None, "Ship the cut that keeps this share of known images.")
_TEST = flags.DEFINE_string(
    "test",
    None,
    "Labeled images that set the cut for --keep_known. Default: the run's checks or test images.",
)


def _source() -> tuple[Path, bool]:
    """The run folder or a version, and whether it is a run. Only a run's export can score --test."""
    if _MODEL.value is not None and _RUN_DIR.value is not None:
        raise ToorError("--model and --run_dir each name what to export. Give one of them.")
    if _MODEL.value is not None:
        return find_version(_MODEL.value), False
    run = run_or_newest(_RUN_DIR.value, finished=bool(_TEST.value))
    return (export_of_run(run), False) if _TEST.value else (run, True)


def _export_saved_model() -> None:
    source, is_run = _source()
    if is_run:
        version, step = export_run(source, _EXPORT_DIR.value, _KEEP_KNOWN.value)
        print(f"Exported {_what(step)} to {version}")
    elif _KEEP_KNOWN.value is not None:
        export_dir = expand_home(_EXPORT_DIR.value) if _EXPORT_DIR.value else None
        version = export_with_cut(source, export_dir, _KEEP_KNOWN.value, _TEST.value)
        print(f"Exported {source} with that cut to {version}")
    elif _EXPORT_DIR.value:
        print(f"Copied {source} to {copy_version(source, expand_home(_EXPORT_DIR.value))}")
    else:
        raise ToorError(
            f"{source} is a SavedModel already. Give --format and --output to convert it, --keep_known to "
            "cut it elsewhere, or --export_dir to copy it."
        )


def _backbone_files(source: Path) -> Iterator[str | Path]:
    """The user's own files that a run is exported from."""
    settings = RunFolder(source).settings()
    for name in filter(None, (settings.backbone, settings.backbone_weights) if settings else ()):
        yield name
        yield from Path(name).glob("*")


def _export_file() -> None:
    if _FORMAT.value:
        check_format(_FORMAT.value)
    if not (_FORMAT.value and _OUTPUT.value):
        raise ToorError("--format and --output go together, as in --format=onnx --output=model.onnx.")
    if _EXPORT_DIR.value:
        raise ToorError("--export_dir is for the SavedModel, and --format writes --output. Give one of them.")
    (source, is_run), output = _source(), expand_home(_OUTPUT.value)
    if output.exists() and not output.is_file():
        raise ToorError(f"--output={output} is a folder or a device. Give a file name.")
    for file in (output, sidecar_of(output)):
        check_output(file, itertools.chain(_backbone_files(source), filter(None, [_TEST.value])))
    share = _KEEP_KNOWN.value
    with without_chatter():
        if is_run:
            step = export_file(source, _FORMAT.value, output, share)
        else:
            description = with_chosen_cut(source, share, _TEST.value)[0] if share else None
            step = convert_export(source, _FORMAT.value, output, description)
    print(
        f"Exported {_what(step)} to {output} ({output.stat().st_size / 1e6:.2f} MB) and {sidecar_of(output)}"
    )


def _what(step: int) -> str:
    """A model on a frozen backbone is solved, and has no steps."""
    return f"step {step:,}" if step else "the model"


def main(_: list[str]) -> None:
    refuse_urls(
        run_dir=_RUN_DIR.value,
        model=_MODEL.value,
        export_dir=_EXPORT_DIR.value,
        output=_OUTPUT.value,
        test=_TEST.value,
    )
    if _KEEP_KNOWN.value is not None:
        check_share(_KEEP_KNOWN.value)
    elif _TEST.value:
        raise ToorError("--test sets the cut for --keep_known. Give that too, as in --keep_known=0.9.")
    load_tensorflow()
    if _FORMAT.value is None and _OUTPUT.value is None:
        _export_saved_model()
    else:
        _export_file()


if __name__ == "__main__":
    command.run(main)

"""Classifies an image, a folder tree or a manifest with an exported model.

python -m toor_tf.predict --model=saved_models/NAME --images=photos --output=out.csv
"""

import sys

from absl import flags

from toor_tf.cli import command, model_flags
from toor_tf.files.locating import expand_home
from toor_tf.storage.spreadsheet import write_csv, write_rows

_OUTPUT = flags.DEFINE_string("output", None, "The CSV file to write. Default: standard output.")
_COLUMNS = ("image", "class_name", "confidence", "known_score")


def main(_: list[str]) -> None:
    model = model_flags.load_model(_OUTPUT.value)
    predictions = model.predict(model_flags.IMAGES.value, **model_flags.answer_options())
    rows = (prediction[: len(_COLUMNS)] for prediction in predictions)
    if _OUTPUT.value in (None, "-", "/dev/stdout"):
        command.keep_stdout_clear()
        write_rows(sys.stdout, _COLUMNS, rows)
    else:
        write_csv(expand_home(_OUTPUT.value), _COLUMNS, rows)
        print(f"Wrote {_OUTPUT.value}")


if __name__ == "__main__":
    command.run(main)

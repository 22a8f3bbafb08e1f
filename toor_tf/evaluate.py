"""Scores an exported model on class folders, or on a manifest of path and label.

python -m toor_tf.evaluate --images=test                              (the newest model)
python -m toor_tf.evaluate --model=saved_models/NAME --images=test

An image whose label is none of the model's classes is right if the model calls it unknown.
"""

import dataclasses

from absl import flags

from toor_tf.cli import command, model_flags
from toor_tf.storage.atomic import write_json
from toor_tf.storage.formats import FORMAT_VERSION
from toor_tf.storage.locating import expand_home

_OUTPUT = flags.DEFINE_string("output", None, "Also write the figures to this JSON file.")
_BLANK_LABELS = flags.DEFINE_list("blank_labels", None, "Labels that mean 'no label', such as -1,NA.")
_CLASS_LABELS = flags.DEFINE_list(
    "class_labels", None, "Labels that are classes, where it would stop to ask."
)


def main(_: list[str]) -> None:
    model = model_flags.load_model(_OUTPUT.value)
    scores = model.evaluate(
        model_flags.IMAGES.value,
        blank_labels=_BLANK_LABELS.value,
        class_labels=_CLASS_LABELS.value,
        **model_flags.answer_options(model),
        **model_flags.reading_options(),
    )
    if _OUTPUT.value:
        figures = dataclasses.asdict(scores) | {"balanced_accuracy": scores.balanced_accuracy}
        write_json(expand_home(_OUTPUT.value), {"format_version": FORMAT_VERSION} | figures)
    print(scores)


if __name__ == "__main__":
    command.run(main)

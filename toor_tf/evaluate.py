"""Scores an exported model on class folders, or on a manifest of path and label.

python -m toor_tf.evaluate --images=test                              (the newest model)
python -m toor_tf.evaluate --model=saved_models/NAME --images=test
python -m toor_tf.evaluate                                            (by the checks of its run)

An image whose label is none of the model's classes is right if the model calls it unknown.
It also shows each class's precision against its recall, for choosing --keep_known.
"""

import dataclasses

from absl import flags

from toor_tf.cli import command, model_flags
from toor_tf.shell import command_line
from toor_tf.storage.atomic import write_json
from toor_tf.storage.formats import FORMAT_VERSION
from toor_tf.storage.locating import expand_home

_OUTPUT = flags.DEFINE_string("output", None, "Also write the figures to this JSON file.")
_BLANK_LABELS = flags.DEFINE_list("blank_labels", None, "Labels that mean 'no label', such as -1,NA.")
_CLASS_LABELS = flags.DEFINE_list(
    "class_labels", None, "Labels that are classes, where it would stop to ask."
)


def main(_: list[str]) -> None:
    model, images = model_flags.load_model(_OUTPUT.value, needs_images=False), model_flags.IMAGES.value
    options = model_flags.answer_options(model)
    if images:
        options |= {"blank_labels": _BLANK_LABELS.value, "class_labels": _CLASS_LABELS.value}
        scores = model.evaluate(images, **options, **model_flags.reading_options())
        text, figures = str(scores), dataclasses.asdict(scores)
    else:
        curves = model.curves(options["keep_known"])
        text, figures = str(curves), {"curves": dataclasses.asdict(curves)}
    if _OUTPUT.value:
        write_json(expand_home(_OUTPUT.value), {"format_version": FORMAT_VERSION} | figures)
    share = options["keep_known"] or 0.9
    print(text)
    print("To ship a row:", command_line("export", model=model.path, keep_known=share, test=images or None))


if __name__ == "__main__":
    command.run(main)

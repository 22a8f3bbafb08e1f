"""Former names, until their last users have switched."""

from typing import Any

from toor_tf.inputs.files.read_options import Labels, ReadOptions


class Request:
    def __init__(self, labels: Labels, _: object, encoding: str | None) -> None:
        self.options = ReadOptions(labels, encoding)
        self.account: Any = self.options.log

"""Former names, until their last users have switched."""

from typing import Any

from toor_tf.inputs.files.tables.columns import Columns


class Annotations(Columns):
    def __init__(self, file: Any, request: Any) -> None:
        super().__init__(file.layout, request.options)
        self.label = None if self.labels[1:] else self.labels[0]

    def doubts(self) -> list[Any]:
        list(self.rows())
        return []

    def standing_of(self, row: Any) -> str:
        return "sound" if self.status_of(row) == "accepted" else ""

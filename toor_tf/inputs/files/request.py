"""How one input is to be read. Every reader on the way takes it."""

import dataclasses
from typing import Literal

from toor_tf.inputs.files.account import Account
from toor_tf.inputs.files.column_choice import ColumnChoice

# Required labels are in every row, and partial ones may be blank in some. Optional ones only score a pool.
Labels = Literal["required", "partial", "optional", "ignored"]


@dataclasses.dataclass(frozen=True)
class Request:
    labels: Labels
    rules: object = None  # Unused.
    encoding: str | None = None  # Of a manifest that is neither marked nor UTF-8.
    choice: ColumnChoice = dataclasses.field(default_factory=ColumnChoice)
    account: Account = dataclasses.field(default_factory=Account)

    @property
    def needs_labels(self) -> bool:
        return self.labels in ("required", "partial")

    def afresh(self) -> "Request":
        """With an empty account, for another input or another try."""
        return dataclasses.replace(self, account=Account())

"""How one input is to be read. Every reader on the way takes it."""

import dataclasses
from typing import Literal

from toor_tf.inputs.files.account import Account
from toor_tf.inputs.files.column_choice import ColumnChoice
from toor_tf.inputs.images.decoding_rules import NEWEST_RULES, DecodingRules

# Required labels are in every row, and partial ones may be blank in some. Optional ones only score a pool.
Labels = Literal["required", "partial", "optional", "ignored"]


@dataclasses.dataclass(frozen=True)
class Request:
    labels: Labels
    rules: DecodingRules = NEWEST_RULES
    encoding: str | None = None  # Of a manifest that is neither marked nor UTF-8.
    choice: ColumnChoice = dataclasses.field(default_factory=ColumnChoice)
    clean_labels: bool = True  # Otherwise the blanks inside a label stay as they are.
    as_released: bool = False  # Keeps to the files that decoding version 1 found.
    account: Account = dataclasses.field(default_factory=Account)

    @property
    def needs_labels(self) -> bool:
        return self.labels in ("required", "partial")

    def afresh(self) -> "Request":
        """With an empty account, for another input or another try."""
        return dataclasses.replace(self, account=Account())

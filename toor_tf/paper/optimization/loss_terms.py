"""An objective as named, weighted terms."""

from typing import NamedTuple

import tensorflow as tf

# Named scalars for TensorBoard. Those under `losses/` are this replica's part of a global mean, and
# `losses/total` is what is minimised. All others are the same on every replica.
Logs = dict[str, tf.Tensor]


class Term(NamedTuple):
    loss: tf.Tensor
    weight: tf.Tensor | float = 1.0


Terms = dict[str, Term]


def total(terms: Terms, schedules: dict[str, tf.Tensor] | None = None) -> Logs:
    """The weighted sum, beside each term without its weight and the values of the `schedules`."""
    return {
        "losses/total": sum(term.weight * term.loss for term in terms.values()),
        **{f"losses/{name}": term.loss for name, term in terms.items()},
        **{f"schedules/{name}": value for name, value in (schedules or {}).items()},
    }

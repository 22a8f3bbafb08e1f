"""What is stored and exported of a solution."""

from collections.abc import Sequence

import numpy as np

from toor_tf.inputs.task import TrainingData
from toor_tf.serving.model_parts import Answered, ModelParts
from toor_tf.solver.solution import Solution
from toor_tf.solver.vectors import Rows


def model_parts(
    data: TrainingData,
    solution: Solution,
    validation: Rows | None = None,
    step: int = 0,
    tuned_weights: Sequence[np.ndarray] = (),
) -> ModelParts:
    """The parts of the model that gives the solution's verdicts.

    Args:
        data: The task's images.
        solution: What was found for them.
        validation: The embeddings of the validation images, by the encoder that ships. `--keep_known` cuts
            by their scores, and without them by those of the labels that could be held out.
        step: How many gradient steps the model has had.
        tuned_weights: The values of the encoder's upper weights, if fine-tuning changed them.
    """
    if validation is not None and len(validation):
        known_scores = solution.decision.decide(validation).known_score
    else:
        known_scores = solution.held_out_score[solution.held_out]
    answered = Answered.of(data.pool.digests(), solution.answers)
    return ModelParts(solution.decision, known_scores, answered, step, tuned_weights)

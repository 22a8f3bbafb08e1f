"""What must hold for each method and regulariser, so that a new one is tested by being listed."""

import pytest
from numpy.testing import assert_array_equal

from toor_tf.config.catalog import METHODS, REGULARIZED_METHODS, REGULARIZERS
from toor_tf.inputs.task import Task
from toor_tf.storage.run_folder import RunFolder
from toor_tf.training.checkpointer import named_variables
from toor_tf.training.cluster import Cluster
from toor_tf.training.loop import Loop
from toor_tf.training.recorder import Recorder

# `plain` shares the regularisers' code with `toor`. It takes one that keeps state, and one with a teacher.
VARIANTS = [
    *((method, None) for method in METHODS if method not in REGULARIZED_METHODS),
    *(("toor", regularizer) for regularizer in REGULARIZERS),
    ("plain", "temporal_ensembling"),
    ("plain", "fixmatch"),
]


@pytest.mark.parametrize(("method", "regularizer"), VARIANTS)
def test_learns_digits_and_resumes_exactly(build, lean, tmp_path, method, regularizer):
    options = lean | {"method": method, "regularizer": regularizer, "steps": 500, "eval_every": 473}
    model = build(**options)
    variables = named_variables(model)
    assert {id(weight) for weight in model.weights} <= {id(variable) for variable in variables.values()}
    recorder = Recorder(Task(model.data), RunFolder(tmp_path), {})
    assert not recorder.begin(model)
    Loop(model, Cluster(model.settings), recorder).run()
    assert recorder.state.best_accuracy >= 0.8
    if draws := model.uneven_draws():
        assert draws.take(473, 1), "Resuming is to be tested under uneven draws."

    unbroken = {name: variable.numpy() for name, variable in variables.items()}
    (tmp_path / "checkpoints/step-000000500/state.json").unlink()
    resumed = build(**options)
    recorder = Recorder(Task(model.data), RunFolder(tmp_path), {})
    assert recorder.begin(resumed)
    assert resumed.steps_done() == 473
    Loop(resumed, Cluster(model.settings), None).run()
    for name, variable in named_variables(resumed).items():
        assert_array_equal(variable.numpy(), unbroken[name], err_msg=name)

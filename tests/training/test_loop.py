import signal
from pathlib import Path

import pytest

from toor_tf.config.settings import Settings
from toor_tf.errors import Interrupted
from toor_tf.storage.checkpoints import Checkpoints
from toor_tf.storage.run_folder import RunFolder
from toor_tf.training.checkpointer import Checkpointer
from toor_tf.training.cluster import Cluster
from toor_tf.training.loop import SMALL_PAPER_FLAGS, Loop, _quicker_flags
from toor_tf.training.tensorboard_writer import TensorBoardWriter


class Watcher(Checkpointer):
    """Notes the steps that are validated, and sends SIGTERM after the burst that reaches `stop_at`."""

    def __init__(self, folder, stop_at=None):
        super().__init__(RunFolder(folder), TensorBoardWriter(folder / "tensorboard", {}), "fast")
        self.validated, self.stop_at = [], stop_at

    def validate(self, step):
        self.validated.append(step)
        return ""

    def log(self, step, sums, count):
        if step == self.stop_at:
            signal.raise_signal(signal.SIGTERM)


def test_it_validates_on_time_saves_on_a_signal_and_goes_on_from_there(build, lean, tmp_path):
    model = build(**lean, method="supervised", steps=45, eval_every=20, refresh_every=7)
    cluster, first = Cluster(model.settings), Watcher(tmp_path, stop_at=28)
    first.begin(model)
    with pytest.raises(Interrupted, match="saved at step 28"):
        Loop(model, cluster, first).run()
    assert (first.validated, Checkpoints(tmp_path / "checkpoints").load_newest().step) == ([20], 28)

    model.step.assign(0)
    second = Watcher(tmp_path)
    assert second.begin(model)
    Loop(model, cluster, second).run()
    assert second.validated == [40, 45]
    assert int(model.optimizer.iterations.numpy()) == model.steps_done() == 45


def test_the_small_recipe_that_a_long_run_names_is_the_flag_files():
    lines = (Path(__file__).parents[2] / "flags/paper_cifar10_small.cfg").read_text().splitlines()
    flags = {line for line in lines if line.startswith("--")}
    assert flags == {"--dataset=cifar10", "--zeta=0.5", "--eval_every=500", *SMALL_PAPER_FLAGS.split()}


@pytest.mark.parametrize(
    ("recipe", "backbone", "expected"),
    [
        ("paper", "wrn-28-2", ["--steps=N", "--backbone=convnet-16", "--recipe=fast", "--recipe=transfer"]),
        ("paper", "convnet-16", ["--steps=N", "--recipe=fast", "--recipe=transfer"]),
        ("fast", "convnet-32", ["--steps=N", "--recipe=transfer"]),
        ("transfer", "efficientnet-lite0", ["--tuning_steps=N"]),
    ],
)
def test_a_long_run_names_only_what_is_quicker_than_itself(recipe, backbone, expected):
    lines = _quicker_flags(Settings(recipe=recipe, backbone=backbone))
    assert [line.split()[0] for line in lines] == expected

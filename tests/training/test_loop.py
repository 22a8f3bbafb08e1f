from pathlib import Path

import pytest

from toor_tf.config.settings import Settings
from toor_tf.training.loop import SMALL_PAPER_FLAGS, _quicker_flags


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

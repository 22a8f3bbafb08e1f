import json
import sys
import textwrap
from pathlib import Path

import pytest

from toor_tf.config.settings import Settings
from toor_tf.training.experiments.overrides import overridden
from toor_tf.training.experiments.pipeline_file import read_pipeline


@pytest.fixture
def load(tmp_path):
    """Reads YAML text as a pipeline file named demo.yaml, with overrides."""

    def load(text, **overrides):
        path = tmp_path / "demo.yaml"
        path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        return overridden(read_pipeline(path), Settings(**overrides))

    return load


@pytest.fixture
def finish():
    """Gives a run a result, as training would."""

    def finish(run, **figures):
        run.result_file.parent.mkdir(parents=True)
        run.result_file.write_text(json.dumps({"format_version": 1, **figures}))

    return finish


@pytest.fixture
def stand_in():
    """A command that takes the place of `train`."""
    return [sys.executable, "-S", str(Path(__file__).with_name("stand_in_train.py"))]

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
ABLATION = ROOT / "pipelines" / "paper_recycling_ablation.yaml"


def experiment(folder, *flags):
    return subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "toor_tf.experiment", ABLATION, *flags],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )


def test_listing_writes_nothing_and_needs_no_tensorflow(tmp_path):
    done = experiment(tmp_path, "--list", "--dataset=svhn", "--seeds=7,8", "--shard=2/2")
    assert done.returncode == 0
    assert "Runs: 0 finished, 5 to train." in done.stdout
    assert "No scores / SVHN / seed 7" in done.stdout
    assert "tensorflow\n" not in done.stderr
    assert not list(tmp_path.iterdir())


def test_table_only_writes_to_the_default_folder(tmp_path):
    assert experiment(tmp_path, "--table_only").returncode == 0
    folder = tmp_path / "runs" / "experiments" / ABLATION.stem
    assert "89.08 ± 0.19" in (folder / f"{ABLATION.stem}.md").read_text(encoding="utf-8")
    assert not (folder / "runs").exists()


def test_a_mistake_gets_a_message(tmp_path):
    done = experiment(tmp_path, "--seed=1")
    assert done.returncode == 1
    assert "Use --seeds" in done.stderr
    assert "Traceback" not in done.stderr

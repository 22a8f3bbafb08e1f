"""Keeps the contract of `toor_tf.train` without training.

At first try, ds3l fails and mtcf signals its parent with the number --steps. Both finish at the second.
"""

import json
import os
import signal
import sys
import time
from pathlib import Path

flags = dict(argument[2:].split("=", 1) for argument in sys.argv[1:])
run_dir = Path(flags["run_dir"])
first_try = not run_dir.exists()
run_dir.mkdir(parents=True, exist_ok=True)
with (run_dir / "tries").open("a") as tries:
    tries.write(json.dumps(flags) + "\n")


def save_and_exit(number, frame):
    time.sleep(0.1)
    (run_dir / "saved").touch()
    sys.exit(128 + number)


if first_try and flags["method"] == "ds3l":
    sys.exit("Error: out of memory.")
if first_try and flags["method"] == "mtcf":
    signal.signal(signal.SIGTERM, save_and_exit)
    os.kill(os.getppid(), int(flags["steps"]))
    time.sleep(10)
result = {"format_version": 1, "test_accuracy": 0.5 + int(flags["seed"]) / 10}
(run_dir / "result.partial").write_text(json.dumps(result))
(run_dir / "result.partial").replace(run_dir / "result.json")

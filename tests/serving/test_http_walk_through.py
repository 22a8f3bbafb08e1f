"""Runs the commands of docs/walk-through-http.md, on loopback and on a free port."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

import toor_tf

ROOT = Path(__file__).parents[2]


@pytest.mark.skipif(not shutil.which("curl"), reason="The walk-through uses curl.")
@pytest.mark.xdist_group("transferred")
def test_the_server_answers_as_predict_does(transferred, commands, tmp_path):
    page = (ROOT / "docs/walk-through-http.md").read_text(encoding="utf-8")
    export, code, start, ask = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)
    shutil.copytree(transferred.home / "runs", tmp_path / "runs")
    (tmp_path / "server.py").write_text(code)
    outcome = commands.run("__main__", *shlex.split(export.removeprefix("toor ")), cwd=tmp_path)
    assert (outcome.returncode, outcome.stderr) == (0, "")

    line = [sys.executable, *shlex.split(start.removeprefix("python ").replace("8501", "0"))]
    with subprocess.Popen(line, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as server:
        try:
            port = re.fullmatch(r"Listening on http://127.0.0.1:(\d+)\n", server.stdout.readline())[1]

            def reply():
                request = shlex.split(ask.replace("8501", port))
                direct = os.environ | {"no_proxy": "127.0.0.1"}
                return json.loads(subprocess.check_output(request, cwd=tmp_path, env=direct, timeout=120))

            (tmp_path / "photo.jpg").write_text("no photo")
            assert list(reply()) == ["error"]
            Image.open(min(transferred.home.glob("new/0/*"))).save(tmp_path / "photo.jpg")
            (expected,) = toor_tf.TrainedClassifier(transferred.model).predict(tmp_path / "photo.jpg")
            assert reply() == {
                "answer": expected.answer,
                "known_score": pytest.approx(expected.known_score, abs=1e-4),
            }
        finally:
            server.kill()

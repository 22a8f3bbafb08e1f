import dataclasses
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import ExifTags, Image

import toor_tf
from toor_tf.config.settings import Settings
from toor_tf.serving.file_export import export_file

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_python_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in examples("docs/python.md"):
        exec(example, names)
    assert float(capsys.readouterr().out.split()[0]) > 0.7
    pixels = names["model"].data.validation.images.pixels([0, 1])
    served = [prediction.probabilities for prediction in names["classifier"].predict(pixels)]
    assert names["model"].predict(pixels, verbose=0)[0] == pytest.approx(served[0], abs=0.05)

    Path("saved_models/own_fit").rename("saved_models/NAME")
    Image.fromarray(pixels[0]).save("photo.jpg", quality=100)
    exec(examples("docs/serving.md")[0], names)
    assert names["answers"]["probabilities"].numpy().argmax() == served[0].argmax()


@pytest.mark.parametrize(("file_format", "output"), [("onnx", "model.onnx"), ("litert", "model.tflite")])
def test_a_runtime_example_answers_as_predict_without_tensorflow(tmp_path, digit_images, file_format, output):
    stored = ROOT / "tests/stored/format-1-recipe-2"
    export_file(stored / "run", file_format, tmp_path / output)
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    Image.fromarray(np.rot90(digit_images[0][3])).resize((90, 120)).save(tmp_path / "photo.jpg", exif=exif)
    (example,) = (example for example in examples("docs/serving.md") if output in example)
    code = f"import sys; sys.modules.update(tensorflow=None, keras=None, toor_tf=None)\n{example}"
    name, known_score = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()
    (expected,) = toor_tf.TrainedClassifier(stored / "model").predict(
        tmp_path / "photo.jpg", unknown="unknown"
    )
    assert name == expected.class_name == "3"
    assert float(known_score) == pytest.approx(expected.known_score, abs=0.01)


def test_every_flag_and_public_name_is_documented():
    flags = (ROOT / "docs/flags.md").read_text(encoding="utf-8")
    assert [field.name for field in dataclasses.fields(Settings) if f"`--{field.name}`" not in flags] == []
    api = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in toor_tf.__all__ if name not in api or not getattr(toor_tf, name)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\[[^]\"]+\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []

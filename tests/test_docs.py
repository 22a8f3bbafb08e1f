import dataclasses
import re
from pathlib import Path

import pytest
from PIL import Image

import toor_tf
from toor_tf.config.settings import Settings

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
    exec(*examples("docs/serving.md"), names)
    assert names["answers"]["probabilities"].numpy().argmax() == served[0].argmax()


def test_every_flag_and_public_name_is_documented():
    flags = (ROOT / "docs/flags.md").read_text(encoding="utf-8")
    assert [field.name for field in dataclasses.fields(Settings) if f"`--{field.name}`" not in flags] == []
    api = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in toor_tf.__all__ if name not in api or not getattr(toor_tf, name)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\[[^]\"]+\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []

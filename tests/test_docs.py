import inspect
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import ExifTags, Image

import toor_tf
from toor_tf.__main__ import COMMANDS
from toor_tf.serving.file_export import export_file

ROOT = Path(__file__).parent.parent
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), ROOT / "saved_models/README.md"])


def examples(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_python_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    # For a short step. A convolution's gradient is slow on the 2x2 maps that images of 8 pixels come to.
    quick = {"image_size": 16, "labeled_batch": 16, "unlabeled_batch": 16, "optimizer": "adam"}
    build = toor_tf.build_model
    monkeypatch.setattr(toor_tf, "build_model", lambda **settings: build(**settings | quick))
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
    assert names["outputs"]["probabilities"].numpy().argmax() == served[0].argmax()


@pytest.mark.parametrize(("file_format", "output"), [("onnx", "model.onnx"), ("litert", "model.tflite")])
def test_a_runtime_example_answers_as_predict_without_tensorflow(tmp_path, digit_images, file_format, output):
    stored = ROOT / "tests/stored/format-4-recipe-3"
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


def flags_named(text):
    return set(re.findall(r"(?<![\w-])--(?:\[no\])?(\w+)", text))


def table_rows(text):
    return [line.strip("| ").split(" | ") for line in text.splitlines() if line.startswith("| `")]


@pytest.fixture(scope="module")
def flags_of(commands):
    """Each command's own flags, as its help lists them."""
    helps = {name: commands.run(name, "--helpfull", cwd=ROOT).stdout for name in COMMANDS}
    listed = {name: " ".join(re.findall(r"^  (--\S+)", text, re.MULTILINE)) for name, text in helps.items()}
    return {name: flags_named(text) - {"flagfile", "verbose"} for name, text in listed.items()}


def test_the_page_of_flags_has_a_row_for_each_flag_and_for_no_other(flags_of):
    of_train, of_others = (ROOT / "docs/flags.md").read_text(encoding="utf-8").split("## The other commands")
    assert flags_named(" ".join(row[0] for row in table_rows(of_train))) == flags_of["train"]
    documented = {row[0].strip("`"): flags_named(row[1]) - flags_of["train"] for row in table_rows(of_others)}
    assert documented == {name: own - flags_of["train"] for name, own in flags_of.items() if name != "train"}


def test_the_manual_names_no_flag_that_is_gone(flags_of):
    known = set().union(*flags_of.values(), ("flagfile", "verbose", "help", "helpfull"))
    known |= {f"no{name}" for name in known}
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        spans = " ".join(re.findall(r"`(--[^`]+|toor [^`]+)`", prose(page)))
        assert flags_named(spans) - known == set(), page.name


def test_every_public_name_is_documented():
    spans = re.findall(r"`(\w+)[`(]", prose(ROOT / "docs/python.md"))
    assert set(toor_tf.__all__) - set(spans) == set()


def public_callables():
    """The public functions and classes, and the methods of those classes that are not Keras' own kind."""
    named = {name: getattr(toor_tf, name) for name in toor_tf.__all__ if name != "ToorError"}
    for owner in ("OpenSetClassifier", "Project", "TrainedClassifier"):
        for name, member in vars(named[owner]).items():
            if inspect.isfunction(member) and not name.startswith("_") and not name.endswith("_request"):
                named[f"{owner}.{name}"] = member
    methods = ("call", "compile", "fit", "pool_table", "set_data", "stream")
    return named | {f"ToorModel.{name}": getattr(toor_tf.ToorModel, name) for name in methods}


def test_docstrings_describe_every_argument_and_result():
    lacking = []
    for name, member in public_callables().items():
        text, signature = inspect.getdoc(member), inspect.signature(member)
        arguments = [each for each in signature.parameters if each != "self"]
        lacking += [f"{name}({each})" for each in arguments if not re.search(rf"^ +\**{each}: ", text, re.M)]
        if inspect.isfunction(member) and signature.return_annotation is not None and "Returns:" not in text:
            lacking.append(f"{name}'s result")
    assert lacking == []


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    """Those that GitHub makes of the page's headings."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_and_their_anchors_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!http)([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_pages_that_other_files_name_exist():
    files = [*ROOT.glob("toor_tf/**/*.py"), *ROOT.glob("flags/*"), *ROOT.glob("pipelines/*")]
    named = {name for file in files for name in re.findall(r"docs/[\w-]+\.md", file.read_text("utf-8"))}
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []

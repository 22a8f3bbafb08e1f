import csv
from pathlib import Path

import pytest
from PIL import Image

MODEL = f"--model={Path(__file__).parent.parent / 'stored/format-1-recipe-2/model'}"


def test_runners_up_sorted_copies_and_the_manifests_columns(forked_commands, tmp_path, digit_images):
    (tmp_path / "photos").mkdir()
    for index, image in enumerate(digit_images[0][:60]):
        Image.fromarray(image).save(tmp_path / f"photos/{index}.png")
    (tmp_path / "photos/broken.png").write_text("no image")
    names = [path.name for path in (tmp_path / "photos").iterdir()]
    lines = "".join(f"photos/{name},site of {name},0.9\n" for name in names)
    (tmp_path / "list.csv").write_text("path,site,sorted_as\n" + lines)
    outcome = forked_commands.run(
        "predict", MODEL, "--images=list.csv", "--top=99", "--sort_into=out", cwd=tmp_path
    )
    assert outcome.returncode == 0, outcome.stderr
    assert "Copied 60 image(s)" in outcome.stderr
    header, *rows = csv.reader(outcome.stdout.splitlines())
    assert header[:7] == [
        "image",
        "answer",
        "class_name",
        "confidence",
        "known_score",
        "class_name_2",
        "confidence_2",
    ]
    assert header[-4:] == ["confidence_6", "sorted_as", "site", "input_sorted_as"]
    assert len(rows) == len(list(tmp_path.glob("out/*/*"))) == 60
    assert {row[1] == "unknown" for row in rows} == {True, False}
    for path, answer, class_name, confidence, _, *rest, copy, site, _ in rows:
        image = path.removeprefix("photos/")
        assert site == f"site of {image}"
        assert (class_name, copy) == (answer, f"out/{answer}/{image}")
        assert (tmp_path / "out" / answer / image).read_bytes() == (tmp_path / "photos" / image).read_bytes()
        assert len({answer, *rest[::2]}) == 6
        confidences = [float(cell) for cell in (confidence, *rest[1::2])]
        assert confidences == sorted(confidences, reverse=True)
        if answer == "unknown":
            assert rest[1] == confidence
        else:
            assert sum(confidences) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--top=0", "at least 1"),
        ("--sort_into=photos/out", "inside --images"),
        ("--link", "Give --sort_into"),
        ("--sort_into=", "is empty"),
        ("--sort_into=out --unknown_name=", "--unknown_name is empty"),
        ("--sort_into=out --output=out", "are both"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing(forked_commands, tmp_path, line, words):
    (tmp_path / "photos").mkdir()
    outcome = forked_commands.run("predict", MODEL, "--images=photos", *line.split(), cwd=tmp_path)
    assert outcome.returncode == 1
    assert words in outcome.stderr
    assert list(tmp_path.rglob("*")) == [tmp_path / "photos"]

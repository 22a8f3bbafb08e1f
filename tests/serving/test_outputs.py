"""No output overwrites anything but an earlier output."""

import pytest
from PIL import Image

from toor_tf.errors import ToorError
from toor_tf.serving.outputs import check_output


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("run/run.json", "model/1/saved_model.pb", "model/1/assets.extra/toor_tf.json", "input.txt"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("{}")
    (tmp_path / ".answers.csv.project").mkdir()
    (tmp_path / "alias").symlink_to("input.txt")
    Image.new("RGB", (4, 4)).save(tmp_path / "photo.png")


@pytest.mark.parametrize(
    ("output", "words"),
    [
        ("input.txt", "an input"),
        ("alias", "an input"),
        ("photo.png", "an image"),
        ("answers.csv", "answers of a project"),
        (".answers.csv.project/anything", "file of a project"),
        ("run/pool.csv", "file of the run"),
        ("run/model.npz", "file of the run"),
        ("run/checkpoints/step", "file of the run"),
        ("model/1/assets.extra/toor_tf.json", "file of the model"),
        ("run", "is a folder"),
        ("input.txt/out.csv", "no writable folder"),
    ],
)
def test_a_file_that_matters_is_refused(output, words):
    with pytest.raises(ToorError, match=words):
        check_output(output, ["input.txt#xywh=1,1,2,2"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "path,label\n",
        "Path;Label\r\n",
        "x,y,saved 2031-05-06T07:08:09Z\n",
        "File,Species\nDCIM/a.JPG,fox\n",
        "a.png#xywh=1,2,3,4,fox\n",
        '{"images": [{"id": 1, "file_name": "a.png"}]}',
        "image,answer,class_name,confidence,known_score,label\na.png,fox,fox,1,1,hare\n",
    ],
)
def test_a_table_of_labels_is_refused_though_it_is_no_input(tmp_path, text, encoding):
    (tmp_path / "table").write_text(text, encoding)
    with pytest.raises(ToorError, match="a manifest or an answers file"):
        check_output("table")


@pytest.mark.parametrize(
    "text",
    [
        "",
        "image,answer,class_name,confidence,known_score\na.png,fox,fox,1,1\n",
        "image,class_name,confidence,known_score\na.png,fox,1,1\n",
        '{\n  "format_version": 1,\n  "classes": ["a.png"]\n}',
        "class,found,estimate\nfox,3,3.5\n",
    ],
)
def test_an_earlier_output_may_be_overwritten(tmp_path, text):
    for output in ("out", "run/out.csv"):
        (tmp_path / output).write_text(text)
        check_output(output, ["input.txt"])

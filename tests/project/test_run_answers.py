import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.inputs.task import NO_ANSWER, UNKNOWN
from toor_tf.project import opening
from toor_tf.training.pool_review import write_manifests

# Each image is of one shade, which tells it from the others.
SHADES = {
    **{f"labeled/{name}/{n}.png": 10 * k + n for k, name in enumerate(["cat", "dog", "eel"]) for n in (0, 1)},
    **{f"test/{name}/0.png": 50 + k for k, name in enumerate(["cat", "dog", "eel"])},
    **{f"validation/{name}/0.png": 70 + k for k, name in enumerate(["cat", "dog", "eel"])},
    **{f"pool/{n}.png": 100 + n for n in range(4)},
    "pool/cat/0.png": 104,
}
LITE0 = {"backbone": "efficientnet-lite0", "image_size": 32}


def load_task(settings, arrays=None):
    return opening.load_task(opening.with_project(settings, arrays))[:2]


def save(path, shade):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.new("L", (8, 8), shade).save(path)


@pytest.fixture
def root(tmp_path):
    for name, shade in SHADES.items():
        save(tmp_path / "data" / name, shade)
    return tmp_path / "data"


@pytest.fixture
def answered(root, tmp_path):
    """The task after some files of answers, each given as its rows. They lie apart from the images."""

    def load(*files, header="path,label", arrays=None):
        shutil.rmtree(tmp_path / "downloads", ignore_errors=True)  # With the projects of an earlier call.
        (tmp_path / "downloads").mkdir()
        paths = [tmp_path / "downloads" / f"{number}.csv" for number in range(len(files))]
        for path, rows in zip(paths, files, strict=True):
            path.write_text("\n".join([header, *rows]).replace("ROOT", str(root)), encoding="utf-8")
        parts = {"labeled": root / "labeled", "unlabeled": root / "pool", "test": root / "test"}
        settings = Settings(
            **parts, answers=paths or None, recipe="fast", validation=root / "validation", image_size=8
        )
        return load_task(settings, arrays)[0]

    return load


def by_shade(labeled, classes):
    shades = labeled.images.pixels(np.arange(len(labeled)))[:, 0, 0, 0]
    return {int(shade): classes[label] for shade, label in zip(shades, labeled.labels, strict=True)}


def test_labels_unknowns_new_classes_and_corrections(answered, root):
    before = {path: path.read_bytes() for path in root.rglob("*.png")}
    task = answered(
        ["ROOT/pool/0.png,cat", "ROOT/pool/1.png,dog", "ROOT/pool/2.png,Unknown", "ROOT/pool/3.png,"],
        [
            "ROOT/pool/0.png,bee",
            "ROOT/pool/1.png,",
            "ROOT/labeled/cat/1.png,eel",
            "ROOT/labeled/dog/0.png,unknown",
        ],
    )
    data = task.training
    assert data.classes == ("bee", "cat", "dog", "eel")
    assert data.answers.tolist() == [0, 2, UNKNOWN, NO_ANSWER, NO_ANSWER]
    own = {0: "cat", 1: "eel", 11: "dog", 20: "eel", 21: "eel"}
    assert by_shade(data.own_labeled, data.classes) == own
    assert by_shade(data.labeled, data.classes) == own | {100: "bee", 101: "dog"}
    assert data.labeled.images.locations[-1] == str(root / "pool/1.png")
    assert by_shade(task.test, data.classes) == {50: "cat", 51: "dog", 52: "eel"}
    assert by_shade(data.validation, data.classes) == {70: "cat", 71: "dog", 72: "eel"}
    assert not any("answers" in warning for warning in task.warnings)
    assert before == {path: path.read_bytes() for path in root.rglob("*.png")}


def test_a_class_that_loses_its_last_label_leaves_the_test_set_too(answered):
    task = answered([f"ROOT/labeled/cat/{n}.png,dog" for n in (0, 1)])
    assert by_shade(task.test, task.training.classes) == {51: "dog", 52: "eel"}
    assert task.training.answers is None
    assert "no labeled image is a 'cat'" in task.warnings[-1]
    with pytest.raises(ToorError, match="needs at least two"):
        answered([f"ROOT/labeled/{name}/{n}.png,dog" for n in (0, 1) for name in ("cat", "eel")])


def test_the_test_set_may_hold_a_class_that_an_answer_adds(answered, root):
    save(root / "test/bee/0.png", 60)
    task = answered(["ROOT/pool/0.png,bee"])
    assert by_shade(task.test, task.training.classes)[60] == "bee"
    task = answered(["ROOT/pool/0.png,cat"])
    assert len(task.test) == 3 and "'bee'" in task.warnings[-1]


def test_a_test_image_that_an_answer_labels_is_not_scored(answered, root):
    shutil.copy(root / "test/cat/0.png", root / "pool/seen.png")
    task = answered(["ROOT/pool/seen.png,cat", "ROOT/test/dog/0.png,dog"])
    assert by_shade(task.test, task.training.classes) == {51: "dog", 52: "eel"}
    assert 51 not in by_shade(task.training.labeled, task.training.classes) and not task.training.archived


def test_rows_without_an_image_are_named(answered):
    text = " ".join(answered(["ROOT/pool/0.png,dog", "ROOT/pool/9.png,cat", ",cat"]).warnings)
    assert "2 answer(s) are set aside" in text and "9.png, a row without a path" in text


def test_an_earlier_files_answers_stay_with_their_photos(root, tmp_path):
    (first := tmp_path / "first.csv").write_text("path,label\ndata/pool/0.png,dog\n")
    (second := tmp_path / "second.csv").write_text("path,label\ndata/pool/1.png,cat\n")
    parts = {"labeled": root / "labeled", "unlabeled": root / "pool", "validation": root / "test"}
    settings = Settings(**parts, recipe="fast", image_size=8)
    load_task(settings.with_defaults(answers=first))
    (root / "pool/0.png").rename(root / "pool/4.png")
    save(root / "pool/0.png", 200)
    task = load_task(settings.with_defaults(answers=[first, second]))[0]
    assert task.training.answers.tolist() == [NO_ANSWER, 0, NO_ANSWER, NO_ANSWER, 1, NO_ANSWER]
    assert first.read_text() == "path,label\ndata/pool/0.png,dog\n"


@pytest.mark.parametrize(
    ("written", "matches"),
    [
        ("../data/pool/1.png", True),
        ("1.png", True),  # Its name in pool.csv.
        ("/old/place/pool/1.png", True),
        ("C:\\Photos\\Pool\\1.PNG", True),
        ("ROOT/../copy/1.png", True),
        ("/old/place/other/1.png", False),
        ("ROOT/../other/pool/1.png", False),  # It exists, and is another picture.
        ("cat/0.png", False),  # Both a labeled image and a pool image have this name.
    ],
)
def test_which_paths_mean_an_image(answered, root, written, matches):
    shutil.copytree(root / "pool", root.parent / "copy")
    save(root.parent / "other/pool/1.png", 200)
    task = answered([f"{written},dog", "pool/3.png,cat"])
    assert task.training.answers.tolist() == [NO_ANSWER, 1 if matches else NO_ANSWER, NO_ANSWER, 0, NO_ANSWER]
    assert any("1 answer(s)" in warning for warning in task.warnings) != matches


def test_a_moved_root_must_fit_every_row(answered):
    for other in ("/old/pool/9.png", "ROOT/pool/3.png"):
        task = answered(["/old/pool/1.png,dog", f"{other},cat", "pool/0.png,eel"])
        assert task.training.answers[1] == NO_ANSWER


def test_label_next_from_a_spreadsheet_names_arrays(answered):
    pool = {"unlabeled": np.arange(3, dtype=np.uint8).repeat(64).reshape(3, 8, 8)}
    rows = ["unlabeled/2;eel;cat;Unsure, either way", "unlabeled/0;;dog;Typical"]
    task = answered(rows, header="\ufeffpath;label;suggestion;reason", arrays=pool)
    assert task.training.answers.tolist() == [NO_ANSWER, NO_ANSWER, 2]


def test_a_runs_questions_are_answered_for_their_photos_after_those_have_swapped_names(answered, root):
    request = SimpleNamespace(image=0, suggestion=0, reason="Typical")
    doubt = SimpleNamespace(image=0, suggestion=1, score=0.9)
    write_manifests(root, answered().training, SimpleNamespace(requests=[request], doubts=[doubt]))
    for name, shade in (
        ("pool/0.png", 101),
        ("pool/1.png", 100),
        ("labeled/cat/0.png", 1),
        ("labeled/cat/1.png", 0),
    ):
        save(root / name, shade)

    header, row = (root / "label_next.csv").read_text().splitlines()
    data = answered([row.replace(",,", ",dog,")], header=header).training
    assert data.answers.tolist()[:2] == [NO_ANSWER, 1]
    header, row = (root / "label_issues.csv").read_text().splitlines()
    data = answered([row.replace(",cat,", ",dog,")], header=header).training
    assert by_shade(data.labeled, data.classes).items() >= {0: "dog", 1: "cat"}.items()


def test_a_row_may_stand_for_a_group_of_an_earlier_run(answered, root):
    (root / "pool.csv").write_text("image,group\n0.png,1\n1.png,2\n2.png,\n3.png,2\ncat/0.png,2\n")
    task = answered(["ROOT/pool.csv#group=2,fox", "ROOT/pool/3.png,cat"])
    assert task.training.answers.tolist() == [NO_ANSWER, 3, NO_ANSWER, 0, 3]
    with pytest.raises(ToorError, match=r"line 2 names a group of .* missing"):
        answered(["ROOT/gone/pool.csv#group=2,fox"])


def test_files_that_are_of_no_use(answered):
    assert "holds no answer" in answered(["ROOT/pool/0.png,"]).warnings[-1]
    with pytest.raises(ToorError, match=r"No row of .* /elsewhere/x.png"):
        answered(["/elsewhere/x.png,cat"])
    with pytest.raises(ToorError, match="3 values in 2 columns"):
        answered(["ROOT/pool/0.png,cat,tabby"])


def test_a_missing_answers_file_is_reported_before_any_image_is_read(root, tmp_path):
    settings = Settings(labeled=root / "labeled", answers="gone.csv", cache_dir=tmp_path / "unused")
    with pytest.raises(ToorError, match=r"gone\.csv does not exist"):
        load_task(settings)
    assert not (tmp_path / "unused").exists()


@pytest.mark.parametrize("form", [dict, list, iter])
def test_answers_in_memory_overrule_those_of_files(answered, root, form):
    pairs = [(root / "pool/0.png", "dog"), (np.int64(1), "unknown"), ("2.png", None), ("3.png", float("nan"))]
    task = answered(["ROOT/pool/0.png,cat", "ROOT/pool/2.png,eel"], arrays={"answers": form(pairs)})
    assert task.training.answers.tolist() == [1, UNKNOWN, 2, NO_ANSWER, NO_ANSWER]


def test_answers_in_memory_must_be_pairs_that_name_images(answered):
    for answers, message in (
        (["0.png"], "as a pair"),
        ({0.5: "cat"}, "path, name or row"),
        ({5: "cat"}, "0 to 4"),
        ({"gone.png": "cat"}, "No row of the answers given"),
    ):
        with pytest.raises(ToorError, match=message):
            answered(arrays={"answers": answers})


def test_answers_give_a_pool_alone_its_classes(root, tmp_path):
    (tmp_path / "answers.csv").write_text("path,label\ndata/pool/0.png,dog\ndata/pool/1.png,unknown\n")
    settings = Settings(unlabeled=root / "pool", answers=tmp_path / "answers.csv", test=root / "test")
    task, resolved = load_task(settings.with_defaults(**LITE0), {"answers": {"3.png": "cat"}})
    data = task.training
    assert (data.classes, resolved.recipe, len(data.own_labeled)) == (("cat", "dog"), "transfer", 0)
    assert by_shade(data.labeled, data.classes) == {100: "dog", 103: "cat"}
    assert by_shade(task.test, data.classes) == {50: "cat", 51: "dog"}


def test_a_pool_alone_needs_an_answer_with_a_class(root):
    with pytest.raises(ToorError, match="need --labeled"):
        load_task(Settings(unlabeled=root / "pool"))
    with pytest.raises(ToorError, match="No image has a class yet"):
        load_task(Settings(unlabeled=root / "pool", **LITE0), {"answers": {"0.png": "unknown"}})

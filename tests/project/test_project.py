import csv
import json
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.frozen.embedded_task import embed_task, image_sets
from toor_tf.frozen.preparation import with_precision
from toor_tf.project.opening import load_task, with_project
from toor_tf.project.pool_columns import solution_columns


def answers_by_path(project, photos):
    table = project.pool_table()
    return {
        str(photos.pool / name): answer for name, answer in zip(table["image"], table["answer"], strict=True)
    }


def table_of_train(photos, answers, **changes):
    given = {"labeled": photos.labeled, "unlabeled": photos.pool, "answers": answers} | photos.settings
    task, settings, *_ = load_task(with_project(Settings.from_mapping(given | changes)))
    embedded = embed_task(with_precision(settings, image_sets(task.training)), task.training)
    return task.training.classes, solution_columns(
        task, embedded.index, embedded.solve(embedded.solver()), embedded.boxes.get("pool")
    )


def test_answers_are_saved_shown_and_not_asked_again(open_project, photos, saved):
    project, given = open_project(), {}
    for _ in range(3):
        paths = project.suggest(10)
        assert len(set(paths) - set(given)) == 10
        given |= photos.say(paths)
        project.answer(photos.say(paths))
        assert saved() == given
    shown = answers_by_path(project, photos)
    assert given.items() <= shown.items()
    assert np.mean([shown[path] == name for path, name in photos.say(shown).items()]) > 0.9
    again = open_project()
    assert again.pool_table() == project.pool_table() and again.suggest(10) == project.suggest(10)


def test_the_state_is_what_train_gives_after_every_kind_of_change(open_project, photos, answers):
    project = open_project()
    project.answer(photos.say(project.suggest(10)))
    project.answer(dict.fromkeys(photos.of("yellow")[:3], "=sun, 7"))
    project.answer({photos.labeled / "red" / "0.png": "unknown", photos.labeled / "red" / "1.png": "blue"})
    project.rename("red", "Zinnober")
    project.rename("green", "blue")
    assert project.classes == ("=sun, 7", "Zinnober", "blue")
    assert (project.classes, project.pool_table()) == table_of_train(photos, answers)


def test_a_project_begins_from_a_pool_alone(open_project, photos, answers):
    project = open_project(labeled=None)
    assert project.classes == () and set(project.pool_table()["answer"]) == {"unknown"}
    with pytest.raises(ToorError, match="no class to count"):
        project.checks()
    first = project.suggest(15)
    assert len({photos.truth[path] for path in first}) > 2
    project.answer(photos.say(first, ["blue"]) | dict.fromkeys(photos.of("blue")[:4], "blue"))
    assert len(set(project.found("blue")) & set(photos.of("blue"))) > 30
    assert (project.classes, project.pool_table()) == table_of_train(photos, answers, labeled=None)


def test_training_writes_the_projects_table_and_sorting_follows_it(open_project, photos, tmp_path):
    project = open_project(labeled=None)
    project.answer(photos.say([path for name in ("red", "blue", "grey") for path in photos.of(name)[:5]]))
    project.rename("red", "a/b")
    model = project.train(run_dir=tmp_path / "run", export_dir=tmp_path / "model")
    table = project.pool_table()
    with (tmp_path / "run" / "pool.csv").open(encoding="utf-8-sig") as file:
        assert [row["answer"] for row in csv.DictReader(file)] == table["answer"]
    assert tuple(model.classes) == project.classes == ("a/b", "blue")
    folder = project.sort_into(tmp_path / "sorted")
    expected = Counter(answer.replace("/", "_") for answer in table["answer"])
    assert Counter(path.parent.name for path in folder.glob("*/*")) == expected


def test_undo_takes_back_answers_and_merges_in_turn(open_project, photos, saved):
    project, path = open_project(), photos.of("red")[5]
    project.answer({path: "red"})
    project.answer({path: "green"})
    project.rename("green", "blue")
    assert project.undo() and project.classes == ("blue", "green", "red") and saved() == {path: "green"}
    assert project.undo() and saved() == {path: "red"}
    assert project.undo() and saved() == {} and not project.undo()


def test_exact_copies_are_asked_about_once_and_counted_as_one_distinct_image(open_project, photos, saved):
    project = open_project()
    for listed in (project.suggest(1000), project.checks(1000), project.similar(photos.of("red")[1], 1000)):
        assert len(set(listed) & set(photos.copies)) == 1
    project.answer({photos.copies[2]: "green"})
    project.answer({photos.copies[0]: "twin"})
    assert set(saved().values()) == {"twin"}
    assert [answers_by_path(project, photos)[path] for path in photos.copies] == ["twin"] * 3
    counts = project.counts()
    assert counts["found"][-1] - counts["distinct"][-1] == 2
    assert project.counts(distinct=True)["found"] == counts["distinct"]


def test_more_like_a_pool_image_or_a_labeled_one(open_project, photos):
    project = open_project()
    for path in (photos.of("green")[0], photos.labeled / "green" / "0.png"):
        similar = project.similar(path, 8)
        assert [photos.truth[each] for each in similar] == ["green"] * 8 and str(path) not in similar


def test_a_wrong_answer_is_doubted(open_project, photos):
    project, wrong = open_project(), photos.of("red")[3]
    project.answer(photos.say([path for name in ("red", "green", "blue") for path in photos.of(name)[5:17]]))
    project.answer({wrong: "blue"})
    assert project.doubts() == {wrong: "red"}


def test_arrays_are_answered_by_name(open_project, photos, saved):
    images = [np.asarray(Image.open(path)) for path in photos.of("red")[:20] + photos.of("blue")[:20]]
    project = open_project(labeled=None, unlabeled=images)
    project.answer({"unlabeled/0": "red", "unlabeled/39": "blue"})
    assert open_project(labeled=None, unlabeled=images).classes == ("blue", "red")
    assert saved() == {"unlabeled/0": "red", "unlabeled/39": "blue"}


@pytest.mark.parametrize(
    ("label", "cause"), [("", "is no answer"), (float("nan"), "is no answer"), ("a\0b", "plain text")]
)
def test_one_bad_answer_saves_none(open_project, photos, saved, label, cause):
    project, (first, second) = open_project(), photos.of("blue")[:2]
    with pytest.raises(ToorError, match=cause):
        project.answer({first: "blue", second: label})
    with pytest.raises(ToorError, match="no single image"):
        project.answer({first: "blue", "/elsewhere/x.png": "blue"})
    assert saved() == {}


def test_what_cannot_be_labeled_is_refused(open_project, photos, tmp_path):
    manifest = tmp_path / "pool.csv"
    manifest.write_text(f"path\n{photos.of('red')[0]}\n")
    for changes, cause in [
        ({"answers": tmp_path / "answers.xlsx"}, "no CSV file"),
        ({"answers": manifest, "unlabeled": manifest}, "never changed"),
        ({"recipe": "fast"}, "pretrained backbone"),
        ({"unlabeled": None}, "needs a pool"),
        ({"labeled": None, "unlabeled": None}, "remembers no images"),
    ]:
        with pytest.raises(ToorError, match=cause):
            open_project(**changes)
    for folder in (photos.pool / "sorted", photos.labeled / "sorted"):
        with pytest.raises(ToorError, match="inside"):
            open_project().sort_into(folder)


def test_a_cached_project_loads_no_tensorflow(open_project, photos, answers):
    expected = open_project().suggest(3)
    code = "import json, sys, toor_tf\n"
    code += "project = toor_tf.Project(*sys.argv[1:4], **json.loads(sys.argv[4]))\n"
    code += "project.counts('folder'), project.pool_table(), print(json.dumps(project.suggest(3)))\n"
    code += "assert not {'tensorflow', 'keras'} & set(sys.modules)"
    line = [sys.executable, "-c", code, photos.labeled, photos.pool, answers, json.dumps(photos.settings)]
    assert json.loads(subprocess.check_output(line, cwd=Path(__file__).parents[2])) == expected


def test_boxes_validation_images_and_a_class_called_unknown_go_as_in_train(
    open_project, photos, answers, tmp_path
):
    def manifest(name, rows):
        (tmp_path / name).write_text("\n".join(rows) + "\n")
        return tmp_path / name

    labeled = [
        f"{path},{'unknown' if path.parent.name == 'red' else path.parent.name}"
        for path in sorted(photos.labeled.glob("*/*"))
    ]
    held_out = [f"{path},{name}" for name in ("green", "blue") for path in photos.of(name)[-3:]]
    boxes = [
        f"{path},{left},0,{left + 24},32"
        for name in ("red", "blue", "grey")
        for path in photos.of(name)[1:9]
        for left in (0, 8)
    ]
    parts = {
        "labeled": manifest("labeled.csv", ["path,label", *labeled]),
        "validation": manifest("validation.csv", ["path,label", *held_out]),
        "unlabeled": manifest("pool.csv", ["path,xmin,ymin,xmax,ymax", *boxes]),
        "class_labels": ["unknown"],
    }
    project = open_project(**parts)
    first, second = project.suggest(2)
    project.answer({first: "unknown", second: "(unknown)"})
    project.rename("blue", "sky")
    assert "#xywh=" in first and first in project.found("unknown")
    assert project.classes == ("green", "sky", "unknown") and "(unknown)" in project.pool_table()["answer"]
    assert (project.classes, project.pool_table()) == table_of_train(photos, answers, **parts)


def test_a_pool_of_one_image_can_be_answered_to_its_end(open_project, photos, tmp_path):
    (pool := tmp_path / "pool").mkdir()
    path = shutil.copy(photos.of("blue")[0], pool)
    project = open_project(labeled=None, unlabeled=pool, answers=pool / "answers.csv")
    assert project.suggest() == [path] and project.counts()["found"] == []
    project.answer({path: "blue"})
    project = open_project(labeled=None, unlabeled=pool, answers=pool / "answers.csv")
    assert project.suggest() == project.checks() == project.similar(path) == [] and project.doubts() == {}
    assert project.counts("folder")["estimate"] == [1] and not project._workspace.task.skipped

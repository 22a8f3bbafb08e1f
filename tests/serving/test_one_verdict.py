"""pool.csv, predict, the sorted folders and every export follow one decision."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import toor_tf
from toor_tf.serving import saved_model
from toor_tf.serving.description import METADATA, Description
from toor_tf.serving.file_export import convert_export, export_file, format_module
from toor_tf.serving.run_export import export_run, load_best
from toor_tf.serving.trained_classifier import OnDemandClassifier
from toor_tf.serving.versions import copy_version

pytestmark = pytest.mark.xdist_group("transferred")
STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(scope="module")
def model(transferred):
    return toor_tf.TrainedClassifier(transferred.model)


@pytest.fixture(scope="module")
def files(transferred):
    return sorted(transferred.home.glob("new/*/*.png"))


@pytest.fixture(scope="module")
def pixels(files):
    return np.stack([Image.open(file).convert("RGB") for file in files])


@pytest.fixture(scope="module")
def blanks():
    """What a broken camera gives: black, white and noise."""
    noise = np.random.default_rng(0).integers(256, size=(32, 32, 3), dtype=np.uint8)
    return np.stack([np.zeros_like(noise), np.full_like(noise, 255), noise])


def test_sorting_the_pool_gives_pool_csv_without_tensorflow(transferred, commands, read_table, tmp_path):
    outcome = commands.run(
        "predict",
        cwd=transferred.home,
        env={"PYTHONPROFILEIMPORTTIME": "1"},
        images="pool",
        sort_into=tmp_path / "sorted",
        output=tmp_path / "out.csv",
    )
    assert outcome.returncode == 0, outcome.stderr[-500:]
    assert " tensorflow.python" not in outcome.stderr
    assert f"Using the newest model, {Path('saved_models/first/1')}." in outcome.stdout
    expected = {name: row["answer"] for name, row in transferred.pool.items()}
    assert set(expected.values()) == {"0", "1", "2", "unknown"}
    assert {path.name: path.parent.name for path in tmp_path.glob("sorted/*/*")} == expected
    for row in read_table(tmp_path / "out.csv"):
        assert row["class_name"] == row["answer"] == expected[row["image"]]
        assert Path(row["sorted_as"]) == tmp_path / "sorted" / row["answer"] / row["image"]
    *lines, last = outcome.stdout.splitlines()
    assert last.startswith("Unlike the pool and the labels: ") and "train again" not in last
    tally = [line.split()[:2] for line in lines[-4:]]
    assert tally == [[name, str(list(expected.values()).count(name))] for name in ("0", "1", "2", "unknown")]


def test_one_label_a_class_sorts_as_pool_csv_does(transferred, read_table, tmp_path):
    for folder in (transferred.home / "labeled").iterdir():
        (tmp_path / "labeled" / folder.name).mkdir(parents=True)
        shutil.copy(min(folder.iterdir()), tmp_path / "labeled" / folder.name)
    model = toor_tf.train_classifier(
        tmp_path / "labeled",
        transferred.home / "pool",
        backbone="efficientnet-lite0",
        image_size=32,
        input_size=32,
        precision="float32",
        run_dir=tmp_path / "run",
        export_dir=tmp_path / "model",
        cache_dir=transferred.home / "cache",
    )
    expected = {row["image"]: row["answer"] for row in read_table(tmp_path / "run/pool.csv")}
    assert {each.image: each.answer for each in model.predict(transferred.home / "pool")} == expected
    assert sum(answer != "unknown" for answer in expected.values()) > 40  # Of about 72 known images.


def test_a_persons_answer_holds_for_exact_copies_but_is_not_scored(transferred, model, tmp_path):
    for name, answer in transferred.answers.items():
        Image.open(transferred.home / "pool" / name).save(tmp_path / "copy.bmp")
        for form in (tmp_path / "copy.bmp", np.array(Image.open(tmp_path / "copy.bmp"))):
            (prediction,) = model.predict(form)
            assert prediction.answer == answer
            assert prediction.class_name == model.classes[prediction.probabilities.argmax()]
        verdict = prediction.class_name if prediction.known_score > 0.5 else "unknown"
        assert model.evaluate(([tmp_path / "copy.bmp"], [verdict]), unknown=True).accuracy == 1


def test_predict_evaluate_and_the_saved_model_agree(transferred, model, files, pixels):
    served = {name: values.numpy() for name, values in model.serve(pixels).items()}
    likeliest = np.array(model.classes)[served["probabilities"].argmax(1)]
    verdicts = np.where(served["known_score"] > 0.5, likeliest, "unknown").tolist()
    assert set(verdicts) == {"0", "1", "2", "unknown"} and model.known_cut() == 0.5
    assert served["class_name"].astype(str).tolist() == likeliest.tolist()
    assert served["answer"].astype(str).tolist() == verdicts
    for images in (files, pixels):
        assert [each.answer for each in model.predict(images)] == verdicts
        assert [each.class_name for each in model.predict(images)] == likeliest.tolist()
        assert [each.class_name for each in model.predict(images, unknown=True)] == verdicts
    truth = [file.parent.name if file.parent.name in model.classes else "unknown" for file in files]
    accuracy = model.evaluate(transferred.home / "new", unknown=True).accuracy
    assert accuracy == np.mean(np.array(verdicts) == truth) > 0.5


@pytest.mark.parametrize(("source", "file_format"), [("run", "litert"), ("model", "onnx")])
def test_a_file_export_has_the_same_verdicts(
    transferred, model, pixels, blanks, tmp_path, source, file_format
):
    pixels = np.concatenate([pixels, blanks])
    if source == "run":
        export_file(transferred.home / "runs/first", file_format, tmp_path / "file")
    else:
        convert_export(transferred.model, file_format, tmp_path / "file")
    outputs = format_module(file_format).load((tmp_path / "file").read_bytes())(pixels)
    assert sorted(outputs) == ["known_score", "probabilities"]
    np.testing.assert_allclose(outputs["known_score"], model.serve(pixels)["known_score"], atol=1e-3)
    assert not outputs["known_score"][-len(blanks) :].any()
    about = json.loads((tmp_path / "file.json").read_text())
    assert about["known_cut"] == 0.5 and str(transferred.home) not in json.dumps(about)


def test_a_blank_frame_is_unknown_at_any_cut_and_predict_says_so(
    transferred, model, blanks, commands, tmp_path
):
    assert model.serve(blanks)["answer"].numpy().tolist() == [b"unknown"] * 3
    for number, image in enumerate(blanks):
        Image.fromarray(image).save(tmp_path / f"blank{number}.png")
    shutil.copy(min((transferred.home / "labeled/0").iterdir()), tmp_path / "zero.png")
    for images in (blanks, tmp_path):
        predictions = list(model.predict(images, keep_known=1))[:3]
        assert [(each.answer, each.known_score) for each in predictions] == [("unknown", 0)] * 3
    outcome = commands.run("predict", cwd=transferred.home, images=tmp_path, output=tmp_path / "out.csv")
    last = outcome.stdout.splitlines()[-1]
    assert last.startswith("Unlike the pool and the labels: 3 of 4 (75.0%).") and "train again" in last


def test_a_loaded_model_outlives_its_folder(transferred, pixels, tmp_path):
    model = toor_tf.TrainedClassifier(shutil.copytree(transferred.model, tmp_path / "copy"))
    shutil.rmtree(tmp_path / "copy")
    assert len(list(model.predict(pixels[:2]))) == 2


def test_keep_known_cuts_by_recall_and_implies_unknown(model, pixels):
    cut = model.known_cut(0.3)
    assert cut > max(0.5, model.known_cut(0.9))
    predictions = list(model.predict(pixels, keep_known=0.3))
    assert all((each.class_name == "unknown") == (each.known_score < cut) for each in predictions)
    assert any(0.5 < each.known_score < cut for each in predictions)
    assert all(each.answer == each.class_name for each in predictions)
    assert model.evaluate((pixels[:3], ["9"] * 3), keep_known=0.3).classes[-1] == "unknown"


def test_each_form_of_one_image_gives_one_prediction(model, files, pixels):
    (expected,) = model.predict(pixels[:1])
    picture = Image.open(files[0])
    forms = [pixels[0], pixels[0, :, :, 0], pixels[0, :, :, :1], picture, picture.convert("P"), [picture]]
    for form in [*forms, [files[0]], (str(files[0]),), iter(files[:1]), np.array([str(files[0])])]:
        (prediction,) = model.predict(form)
        np.testing.assert_allclose(prediction.probabilities, expected.probabilities, atol=0.01)
    assert [each.image for each in model.predict(files[2::-1])] == [str(file) for file in files[2::-1]]
    assert len(list(model.predict(pixels[:5, :, :, 0]))) == 5


@pytest.mark.parametrize(
    ("images", "words"),
    [([], "no image"), (7, "type int"), ([Path(__file__).parent], "is a folder"), (["a.png", 3], "the path")],
)
def test_another_form_is_refused_by_name(model, images, words):
    with pytest.raises(toor_tf.ToorError, match=words):
        model.predict(images)


def test_evaluate_scores_other_things_as_unknown_but_asks_about_a_misspelt_class(transferred, model, pixels):
    assert model.evaluate(transferred.home / "new") == model.evaluate(transferred.home / "new", unknown=True)
    assert model.evaluate(transferred.home / "labeled").classes == model.classes
    with pytest.raises(toor_tf.ToorError, match="If you mean '1'"):
        model.evaluate((pixels[:2], ["0", "1s"]))


def test_evaluate_keeps_arrays_and_labels_together_over_batches(model, pixels):
    many = np.concatenate([pixels, pixels[::-1]])
    assert model.evaluate((many, [each.answer for each in model.predict(many)])).accuracy == 1


def test_an_export_names_nothing_on_this_machine_and_finds_its_runs_cache(transferred, model, tmp_path):
    places = [str(place).encode() for place in (transferred.home, Path(toor_tf.__file__).parent, sys.prefix)]
    for file in filter(Path.is_file, transferred.model.rglob("*")):
        assert not any(place in file.read_bytes() for place in places), file
    assert Path(model.cache_dir) == transferred.home / "cache"
    assert OnDemandClassifier(shutil.copytree(transferred.model, tmp_path / "far/away/1")).cache_dir is None


def test_a_relative_cache_is_found_from_another_working_folder(transferred, tmp_path):
    run, model = tmp_path / "runs/first", tmp_path / "saved_models/first/1"
    shutil.copytree(transferred.model, model)
    shutil.copytree(transferred.home / "runs/first", run)
    (tmp_path / "kept").mkdir()
    record, result = (json.loads((run / name).read_text()) for name in ("run.json", "result.json"))
    record["settings"] |= {"run_dir": "runs/first", "cache_dir": "kept"}
    (run / "run.json").write_text(json.dumps(record | {"location": str(run)}))
    (run / "result.json").write_text(json.dumps(result | {"export": str(model)}))
    assert Path(OnDemandClassifier(model).cache_dir) == tmp_path / "kept"


def test_a_copy_of_an_earlier_export_drops_its_paths_and_a_killed_exports_litter(tmp_path):
    old = shutil.copytree(STORED / "format-4-transfer/model/1", tmp_path / "old")
    about = json.loads((old / METADATA).read_text())
    about["encoder"]["cache_dir"] = about["encoder"]["spec"]["backbone"] = "/home/maker"
    (old / METADATA).write_text(json.dumps(about))
    (tmp_path / "new/.1.4242.partial/variables").mkdir(parents=True)
    copy = copy_version(old, tmp_path / "new")
    assert list((tmp_path / "new").iterdir()) == [copy]
    assert "maker" not in (copy / METADATA).read_text()
    assert Description.read(copy) == Description.read(old)


@pytest.mark.parametrize(("name", "white_level"), [("format-1", 65535), ("format-2-transfer", None)])
def test_a_model_that_learnt_deep_images_by_their_high_byte_keeps_that_scale(name, white_level):
    assert Description.read(STORED / name / "model/1").decoding.white_level == white_level


@pytest.mark.parametrize("name", ["format-1-recipe-2", "format-3-transfer"])
def test_an_earlier_model_and_its_run_keep_their_verdicts(name, digit_images, tmp_path):
    old = toor_tf.TrainedClassifier(STORED / name / "model")
    new = toor_tf.TrainedClassifier(export_run(STORED / name / "run", tmp_path)[0])
    cut = json.loads((old.path / "assets.extra/toor_tf.json").read_text())["known_score_percentiles"][5]
    assert old.known_cut() == cut != 0.5 == new.known_cut()
    images = digit_images[0][:60]
    expected = [each.class_name if each.known_score >= cut else "unknown" for each in old.predict(images)]
    assert 0 < expected.count("unknown") < 60
    assert [each.answer for each in old.predict(images)] == expected
    assert new.serve(np.stack([images] * 3, -1))["answer"].numpy().astype(str).tolist() == expected


def test_a_run_from_scratch_puts_its_threshold_on_one_half(train, result_of, digit_images, tmp_path):
    run = train(detector="softmax", threshold_mode="fixed", threshold=0.8)
    assert result_of(run)["detector"]["threshold"] == pytest.approx(0.8)
    images = digit_images[0][:200]
    first = list(toor_tf.TrainedClassifier(tmp_path / "run-export").predict(images))
    again = list(toor_tf.TrainedClassifier(export_run(run, tmp_path / "again")[0]).predict(images))
    assert [each[:4] for each in again] == [each[:4] for each in first]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(saved_model, "centred", lambda scores, *_: scores)
        own = load_best(run).model.serve(np.stack([images] * 3, -1))["known_score"].numpy()
    assert 0 < np.mean(own > 0.8) < 1
    assert [each.answer != "unknown" for each in first] == (own > 0.8).tolist()
    expected = np.interp(own, [0, 0.8, 1], [0, 0.5, 1])
    np.testing.assert_allclose([each.known_score for each in first], expected, atol=1e-5)

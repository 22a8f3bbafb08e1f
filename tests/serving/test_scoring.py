"""predict on a frozen backbone shares the embedding cache."""

import itertools
import shutil

import numpy as np
import pytest
from PIL import Image
from scipy.special import logit

import toor_tf
from toor_tf.frozen.embedding.runner import Runner
from toor_tf.inputs.files import reader
from toor_tf.serving import scoring
from toor_tf.serving.outputs import write_table
from toor_tf.serving.served_model import LoadedModel

pytestmark = pytest.mark.xdist_group("transferred")


@pytest.fixture(scope="module")
def loaded(transferred):
    return toor_tf.TrainedClassifier(transferred.model)


@pytest.fixture
def model(loaded, tmp_path, monkeypatch):
    """With an empty cache."""
    monkeypatch.setattr(loaded, "cache_dir", str(tmp_path / "cache"))
    return loaded


@pytest.fixture
def photos(transferred, tmp_path):
    return shutil.copytree(transferred.home / "new", tmp_path / "photos")


@pytest.fixture
def work(monkeypatch):
    """Counts the images that are decoded, and that go through each encoder."""
    counts = {"decoded": [], "quick": [], "exact": []}

    def count(owner, name, kind, size):
        real = getattr(owner, name)

        def counted(*arguments, **options):
            counts[kind].append(size(*arguments))
            return real(*arguments, **options)

        monkeypatch.setattr(owner, name, counted)

    count(reader, "decode_for_predicting", "decoded", lambda _: 1)
    count(Runner, "features", "quick", lambda _, read, places: len(places))
    count(LoadedModel, "embed", "exact", lambda _, pixels: len(pixels))

    def since_last_asked():
        return {kind: sum(sizes.pop() for _ in range(len(sizes))) for kind, sizes in counts.items()}

    return since_last_asked


def served(model, photos):
    pixels = np.stack([Image.open(file).convert("RGB") for file in sorted(photos.glob("*/*.png"))])
    return {name: values.numpy() for name, values in model.serve(pixels).items()}


def test_a_stopped_prediction_goes_on_where_it_was(model, photos, work, monkeypatch):
    monkeypatch.setattr(reader, "_ROUND", 32)
    stopped = model.predict(photos)
    first = list(itertools.islice(stopped, 90))
    stopped.close()
    assert work()["quick"] == 96  # Three rounds.
    resumed = list(model.predict(photos))
    assert work()["quick"] == 130 - 96
    assert [each.image for each in resumed] == sorted(each.image for each in resumed)
    assert [each.known_score for each in resumed[:90]] == pytest.approx(
        [each.known_score for each in first], abs=1e-5
    )
    assert [each.answer for each in resumed] == served(model, photos)["answer"].astype(str).tolist()

    assert [each.answer for each in model.predict(photos)] == [each.answer for each in resumed]
    assert work() == {"decoded": 0, "quick": 0, "exact": 0}
    list(model.predict(photos.rename(photos.with_name("moved"))))
    assert work() == {"decoded": 0, "quick": 0, "exact": 0}


def test_the_pool_keeps_its_verdicts_without_a_cache(transferred, model, work):
    names = list(transferred.pool)[:20]
    predictions = list(model.predict([transferred.home / "pool" / name for name in names]))
    assert work() == {"decoded": 20, "quick": 20, "exact": 0}
    for name, prediction in zip(names, predictions, strict=True):
        assert prediction.known_score == pytest.approx(float(transferred.pool[name]["known_score"]), abs=1e-5)


def test_a_file_that_is_known_by_its_content_is_decoded_if_its_features_are_gone(model, photos, work):
    before = [each.answer for each in model.predict(photos / "0")]
    shutil.rmtree(photos.parent / "cache/embeddings")
    work()
    assert [each.answer for each in model.predict((photos / "0").rename(photos / "moved"))] == before
    assert work()["decoded"] == len(before)


def test_a_changed_file_is_read_again_and_a_broken_one_keeps_the_order(model, photos, caplog):
    before = list(model.predict(photos / "0"))
    shutil.copyfile(next(photos.glob("1/*")), photos / "0" / before[3].image)
    (photos / "0" / before[5].image).write_text("no image")
    after = list(model.predict(photos / "0"))
    assert [each.image for each in after] == [each.image for each in before if each is not before[5]]
    assert (before[3].class_name, after[3].class_name) == ("0", "1")
    assert before[5].image in caplog.text


def test_the_saved_model_decides_the_calls_that_rounding_could_change(model, photos, work, monkeypatch):
    expected = served(model, photos)
    cut = float(np.sort(expected["known_score"])[60]) + 1e-6  # Far nearer to that image than rounding is.
    monkeypatch.setattr(model, "known_cut", lambda _: cut)
    scores = np.array([each.known_score for each in model.predict(photos)])
    counts, close = work(), np.abs(logit(expected["known_score"]) - logit(cut)) < 0.02
    assert counts["quick"] == 130 and 0 < counts["exact"] < 30
    assert np.abs(scores - expected["known_score"])[close].max() < 1e-5
    assert np.abs(scores - expected["known_score"])[~close].max() > 1e-5


def test_an_export_alone_needs_neither_the_backbone_nor_a_cache(model, photos, work, monkeypatch, caplog):
    def gone(_):
        raise toor_tf.ToorError("The backbone is not here.")

    monkeypatch.setattr(scoring, "cache_key", gone)
    (photos.parent / "cache").write_text("a file, so nothing can be kept")
    scores = [each.known_score for each in model.predict(photos)]
    assert work() == {"decoded": 130, "quick": 0, "exact": 130}
    np.testing.assert_allclose(scores, served(model, photos)["known_score"], atol=1e-4)
    assert caplog.text.count("Going on without it") == 2  # For the files, and for the embeddings.


def test_an_input_that_vanishes_is_named_and_what_was_done_is_kept(
    model, photos, work, read_table, monkeypatch
):
    monkeypatch.setattr(reader, "_ROUND", 32)
    monkeypatch.setattr(scoring, "_LEAST_FOR_TRAINING_ENCODER", 1000)
    away, output = photos.with_name("away"), photos.with_name("out.csv")
    output.write_text("an earlier table")

    def rows():
        for prediction in model.predict(photos):
            if photos.exists():
                photos.rename(away)
            yield [prediction.image]

    with pytest.raises(toor_tf.ToorError, match=r"photos vanished.*out\.incomplete\.csv"):
        write_table(output, ["image"], rows())
    done = len(read_table(output.with_name("out.incomplete.csv")))
    assert 32 <= done == work()["exact"] < 130
    assert output.read_text() == "an earlier table"
    assert len(list(model.predict(away.rename(photos)))) == 130
    assert work()["exact"] == 130 - done

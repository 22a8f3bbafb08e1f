import dataclasses
import io

import numpy as np
import pytest
from PIL import Image

from toor_tf.errors import ToorError
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.storage.pool_table import DISCARDED, IN_DISTRIBUTION, PoolTable
from toor_tf.training.report.report_data import LABELED, load_report_data, save_report_data
from toor_tf.training.report.thumbnails import MAX_BYTES, thumbnail

pytestmark = pytest.mark.filterwarnings("error")


def stored(folder, arguments):
    save_report_data(folder, **arguments)
    return load_report_data(folder)


def test_counts_every_image_by_truth_verdict_and_class(tmp_path, arguments):
    pool_counts = stored(tmp_path, arguments(num_classes=3, count=36)).pool_counts
    assert pool_counts.histogram.sum(axis=2).tolist() == [[12, 6, 0], [0, 6, 12]]
    assert pool_counts.histogram[0, :, :25].sum() == pool_counts.histogram[1, :, 25:].sum() == 0
    assert pool_counts.class_counts.tolist() == [[4, 4, 4]] * 3
    assert [path.name for path in tmp_path.iterdir()] == ["report_data.npz"]


def test_scores_at_the_ends_and_nan_are_counted(tmp_path, arguments):
    given = arguments(count=3, truly_known=None)
    given["table"] = dataclasses.replace(given["table"], known_score=np.array([0, np.nan, 1]))
    totals = stored(tmp_path, given).pool_counts.histogram.sum(axis=(0, 1))
    assert (totals[0], totals[-1]) == (2, 1)


def test_gallery_spreads_over_the_scores_and_matches_names_to_pixels(tmp_path, arguments):
    given = arguments(num_classes=1, count=120)
    gallery = stored(tmp_path, given).gallery
    shown = gallery.verdict == IN_DISTRIBUTION
    picks = range(117, 80, -5)
    assert gallery.names[shown].tolist() == [f"folder/{index}.png" for index in picks]
    assert gallery.known_score[shown].tolist() == given["table"].known_score[picks].tolist()
    decoded = [np.asarray(Image.open(io.BytesIO(file))) for file in gallery.thumbnails[shown]]
    np.testing.assert_array_equal(decoded, given["pool"].pixels(np.array(picks)))


def test_a_pool_of_millions_is_only_sampled(tmp_path, arguments, monkeypatch):
    monkeypatch.setattr("toor_tf.training.report.report_data.MAX_POINTS", 40)
    count, generator, given = 2_000_000, np.random.default_rng(0), arguments()
    scores = generator.random(count, np.float32)
    verdict = np.where(scores > 0.5, IN_DISTRIBUTION, DISCARDED)
    given |= {
        "pool": ImageSet(given["pool"].store, np.arange(count) % 36, ["image"] * count),
        "table": PoolTable(verdict, generator.integers(0, 5000, count), scores, scores),
        "truly_known": None,
        "num_classes": 5000,
        "pool_features": generator.random((count, 6), np.float32),
    }
    report_data = stored(tmp_path, given)
    assert report_data.pool_counts.histogram.sum() == count
    assert len(report_data.tsne_map.points) == 40
    assert (tmp_path / "report_data.npz").stat().st_size < 100_000


def test_map_keeps_alike_images_together_and_repeats(tmp_path, arguments):
    given = arguments(num_classes=2)
    for features in (given["labeled_features"], given["pool_features"]):
        features[::2] += 15
    first = stored(tmp_path, given).tsne_map
    distances = np.linalg.norm(first.points[:, None] - first.points, axis=2)
    np.testing.assert_array_equal(first.classes[distances.argsort()[:, 1]], first.classes)
    assert (np.sum(first.verdict == LABELED), first.truly_unknown.sum()) == (6, 18)
    np.testing.assert_array_equal(stored(tmp_path, given).tsne_map.points, first.points)


@pytest.mark.parametrize("value", [0.0, 0.1, np.nan, np.inf])
def test_constant_features_give_no_map(tmp_path, arguments, value):
    given = arguments(labeled_features=np.full((6, 4), value), pool_features=np.full((36, 4), value))
    report_data = stored(tmp_path, given)
    assert report_data.tsne_map is None
    assert report_data.gallery is not None


@pytest.mark.parametrize("columns", [1, 2])
def test_nearly_constant_features_give_a_finite_map(tmp_path, arguments, columns):
    rows = np.eye(36, 1).repeat(columns, axis=1) * 1e-30
    given = arguments(labeled_features=rows[:6], pool_features=rows)
    assert np.isfinite(stored(tmp_path, given).tsne_map.points).all()


def test_two_images_and_no_pool_leave_nothing_to_show(tmp_path, arguments):
    given = arguments(pool=None, table=None, truly_known=None, labels=np.arange(2))
    given["labeled_features"] = given["labeled_features"][:2]
    assert dataclasses.astuple(stored(tmp_path, given)) == (None,) * 4


@pytest.mark.parametrize("size", [8, 40, 64, 112, 1024])
def test_even_noise_fits_a_thumbnail(size):
    file = thumbnail(255 * np.random.default_rng(0).integers(0, 2, (size, size, 3), np.uint8))
    assert len(file) <= MAX_BYTES
    assert Image.open(io.BytesIO(file)).width >= min(size, 56)


def test_a_newer_format_is_refused(tmp_path):
    np.savez(tmp_path / "report_data.npz", format_version=2)
    with pytest.raises(ToorError, match="Upgrade toor_tf"):
        load_report_data(tmp_path)

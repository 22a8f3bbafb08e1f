"""The two looks at a small subject, and the judgement of whether images need them."""

import numpy as np
import pytest
import safetensors.numpy
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import toor_tf
from toor_tf.config.resolution import with_data_defaults
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.frozen import zoom
from toor_tf.frozen.embedding import graphs, litert, onnx_runtime
from toor_tf.frozen.embedding.runner import Runner
from toor_tf.frozen.solver.projection import part_scales
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.networks.pretrained import subject
from toor_tf.networks.pretrained.encoder import build_encoder
from toor_tf.networks.pretrained.spec import EncoderSpec, encoder_key
from toor_tf.project.remembered import with_remembered

pytestmark = pytest.mark.xdist_group("subject")
PIXELS = np.random.default_rng(0).integers(0, 256, (12, 32, 32, 3), np.uint8)


@pytest.fixture(scope="module")
def spec(save_dinov2, tmp_path_factory):
    backbone = save_dinov2(tmp_path_factory.mktemp("subject") / "dinov2", depth=2, width=32, grid=4)
    weights = safetensors.numpy.load_file(backbone / "model.safetensors")
    for name in (name for name in weights if "query" in name):
        weights[name] *= 200  # Otherwise the attention is nearly even, and all boxes are alike.
    safetensors.numpy.save_file(weights, backbone / "model.safetensors")
    return EncoderSpec(str(backbone), None, 32, 16, "float32", zoom=2)


def attention_on(*blocks):
    attention = np.full((1, 16, 16), 0.01, np.float32)
    for rows, columns, height in blocks:
        attention[0, rows, columns] = height
    return attention


def test_the_box_is_around_the_highest_peak_and_leaves_out_a_lesser_one():
    box = subject.box_of(attention_on((slice(9, 12), slice(2, 7), 1), (slice(1, 3), slice(12, 14), 0.8)))[0]
    assert_allclose((box[:2] + box[2:]) / 2, [4.5 / 16, 10.5 / 16], atol=0.005)
    assert_allclose(box, np.array([2, 9, 7, 12]) / 16, atol=1 / 16)


def test_even_attention_and_none_give_a_central_box():
    boxes = subject.box_of(np.float32([1, 0])[:, None, None] * np.ones((16, 16), np.float32))
    assert_allclose(boxes[:, :2] + boxes[:, 2:], 1, atol=1e-3)


@pytest.mark.parametrize(("row", "column"), [(5, 11), (0, 15), (15, 0)])
def test_the_second_look_is_pillows_crop_around_the_peak_mirrored_and_stretched(row, column):
    image = np.asarray(Image.fromarray(PIXELS[0, :8, :8] // 4).resize((128, 128), Image.Resampling.BICUBIC))
    seen = []

    def look(features, attention):
        return lambda pixels: seen.append(pixels[0]) or np.append(features, attention)[None]

    first, second = look([2, 4], attention_on((row, column, 1))), look([6, 0], np.ones(12**2))
    embedding = subject.two_looks(image[None].astype(np.float32), 2, 4, first, second)[0]

    assert_allclose(embedding[4:], [(1 + 255 * 0.01) ** 2 / (1 + 255 * 0.01**2) / 256, 4, 2], rtol=1e-4)
    assert_allclose(seen[0], Image.fromarray(image).reduce(2), atol=1)
    corner = 128 * ((embedding[:2] + embedding[2:4] - 0.45) / 2).clip(0, 0.55)
    channels = (Image.fromarray(channel) for channel in np.float32(image).transpose(2, 0, 1))
    window = (*corner, *np.minimum(corner + 0.45 * 128, 128))
    crop = np.dstack([each.resize((48, 48), Image.Resampling.BILINEAR, window) for each in channels])[:, ::-1]
    assert_allclose(seen[1], ((crop - crop.mean()) * 55 / (crop.std() + 8) + 115).clip(0, 255), atol=1)


def test_the_runtimes_look_alike_and_the_cache_holds_what_the_export_computes(spec, tmp_path):
    look, small = spec.looks[0], PIXELS[:, :16, :16].copy()
    exact = graphs.on_one_core(look).features(small)
    rounded = onnx_runtime.batch_function(look).features(small)
    for expected, found in zip(*(subject.split_look(rows, 16, 4) for rows in (exact, rounded)), strict=True):
        assert np.linalg.norm(found - expected) < 0.05 * np.linalg.norm(expected - expected.mean(0))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(litert, "is_available", lambda: False)  # Converting would take seconds.
        cached = Runner(spec, None, 1, str(tmp_path))(ImageSet(PIXELS, np.arange(12), list("abcdefghijkl")))
    assert cached.shape == (12, 5 + 64)
    assert_allclose(build_encoder(spec).model(PIXELS / 127.5 - 1), cached, atol=2e-3)


def test_a_zoom_has_its_own_cache_and_its_box_is_no_feature(spec):
    assert encoder_key(spec) != encoder_key(EncoderSpec(spec.backbone, None, 32, 16, "float32"))
    assert_array_equal(part_scales(np.ones(10), (2, 4)) > 0, [False] * 4 + [True] * 6)


@pytest.mark.parametrize(
    ("small", "box_side", "side", "expected"),
    [(5, 0.3, 4000, 1), (6, 0.3, 4000, 2), (6, 0.17, 4000, 4), (6, 0.17, 600, 2), (20, 0.5, 4000, 1)],
)
def test_the_zoom_follows_how_many_subjects_are_small_and_how_small(small, box_side, side, expected):
    spread = np.where(np.arange(20) < small, 0.1, 0.4)
    assert zoom.zoom_for(spread, np.full(20, box_side), side) == expected


def test_a_project_is_judged_once_and_only_large_images_of_a_free_size_are(spec, tmp_path, monkeypatch):
    judged = []

    def measures(images, settings):
        judged.append(len(images))
        return np.full((len(images), 2), 0.22)

    monkeypatch.setattr(zoom, "_measures", measures)
    monkeypatch.setattr(litert, "is_available", lambda: False)
    for module in ("frozen.zoom", "config.resolution"):
        monkeypatch.setattr(f"toor_tf.{module}.LARGEST_IMAGE", 16)
    for number, pixels in enumerate(PIXELS):
        folder = tmp_path / ("labeled/a", "labeled/b", "pool")[number % 3]
        folder.mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels).save(folder / f"{number}.png")
    answers, images = (
        tmp_path / "answers.csv",
        {"labeled": tmp_path / "labeled", "unlabeled": tmp_path / "pool"},
    )
    assert "subject_xmin" in toor_tf.Project(answers=answers, **images, backbone=spec.backbone).pool_table()
    assert "subject_xmin" in toor_tf.Project(answers=answers).pool_table()
    turned_off = with_remembered(Settings.from_mapping({"answers": answers, "zoom": 1}))[0]
    assert (turned_off.zoom, turned_off.image_size) == (1, None)
    assert judged == [12]

    free = Settings(recipe="transfer", backbone=spec.backbone)
    for given in ({"zoom": 1}, {"image_size": 64}, {"input_size": 64}, {"tuning_steps": 5}):
        assert zoom.judged_zoom(free.with_defaults(**given), 1000, None) == 1
    assert zoom.judged_zoom(free, 23, None) == 1


@pytest.mark.parametrize(
    ("given", "sizes"),
    [({}, (448, 224)), ({"image_size": 336}, (336, 168)), ({"input_size": 280}, (560, 280))],
)
def test_images_are_stored_at_the_zoom_times_the_input_size(given, sizes):
    settings = with_data_defaults(Settings(labeled="photos", zoom=2, **given))
    assert (settings.image_size, settings.input_size) == sizes


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"backbone": "efficientnet-lite0"}, "frozen DINOv2"),
        ({"tuning_steps": 10}, "frozen DINOv2"),
        ({"flip_averaging": True}, "flip_averaging"),
        ({"image_size": 224, "input_size": 224}, "2 times --input_size"),
        ({"recipe": "fast"}, "zoom"),
    ],
)
def test_a_zoom_that_cannot_work_is_refused(given, cause):
    with pytest.raises(ToorError, match=cause):
        with_data_defaults(Settings(labeled="photos", zoom=2, **given))

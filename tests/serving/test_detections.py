"""Results in MegaDetector's format. The rules are those of lila.science/megadetector-output-format, 1.6."""

import json
import shutil

import pytest
from PIL import ExifTags, Image

from toor_tf.errors import ToorError
from toor_tf.inputs.files.listing import list_images
from toor_tf.serving.detections import Finding, detection_lines, write_detections
from toor_tf.serving.outputs import check_output


def follows_the_format(path):
    """For each file its boxes, each with its class and confidence, or None for a failure."""
    top = json.loads(path.read_text("ascii"))
    assert top["info"]["format_version"] == "1.6"
    kinds, classes = top["detection_categories"], top["classification_categories"]
    assert all(key.isdigit() and name.strip() for key, name in (*kinds.items(), *classes.items()))
    assert "0" not in kinds  # That stands for an empty frame.
    assert classes[min(classes)] not in kinds.values()  # Timelapse would refuse the file.
    least = top["info"]["classifier_metadata"]["typical_classification_threshold"]
    files = {}
    for image in top["images"]:
        assert image["file"] not in files and "\\" not in image["file"]
        assert (image["detections"] is None) == isinstance(image.get("failure"), str)
        files[image["file"]] = image["detections"] and []
        for detection in image["detections"] or ():
            left, upper, width, height = detection["bbox"]
            assert 0 <= left < left + width <= 1.0001 and 0 <= upper < upper + height <= 1.0001
            assert detection["category"] in kinds and isinstance(detection["conf"], float)
            ((number, confidence),) = detection["classifications"]
            assert 0 < least <= confidence <= 1
            files[image["file"]].append((detection["bbox"], classes[number], confidence))
    return files


@pytest.fixture
def written(tmp_path):
    turned = Image.Exif()
    turned[ExifTags.Base.Orientation] = 6
    for name in ("fox.jpg", "empty.jpg", "bär.jpg", "two.jpg"):
        Image.new("RGB", (200, 100)).save(tmp_path / name, exif=turned)
    box = (0.1, 0.2, 0.5, 0.9)
    rows = [
        ("fox.jpg", "subject", False, 0.8, 0.5, box),
        ("two.jpg#xywh=10,20,50,400", "Bär", False, 1.0, 1.0, box),
        ("empty.jpg", "other", False, 0.25, 0.9, None),
        ("bär.jpg", "Bär", True, 0.1, 0.6, box),
        ("two.jpg#xywh=percent:50,0,25,10", "other", True, 0.9, 0.9, None),
    ]
    findings = [Finding(name, str(tmp_path / name), *rest) for name, *rest in rows]
    listed = [(name, str(tmp_path / name)) for name in ("fox.jpg", "broken.jpg", "clip.avi")]
    write_detections(tmp_path / "out.json", detection_lines(findings, ["subject", "Bär"], "other", listed))
    return tmp_path / "out.json"


def test_every_readable_file_has_its_boxes_and_no_frame_is_called_empty(written):
    assert follows_the_format(written) == {
        "fox.jpg": [([0.1, 0.2, 0.4, 0.7], "subject", 0.4)],
        "two.jpg": [([0.1, 0.1, 0.5, 0.9], "Bär", 0.99), ([0.5, 0, 0.25, 0.1], "other", 1)],  # Upright.
        "empty.jpg": [([0, 0, 1, 1], "other", 0.75)],
        "bär.jpg": [([0.1, 0.2, 0.4, 0.7], "Bär", 1)],
        "broken.jpg": None,
    }


def test_it_is_read_back_as_a_pool_of_boxes(written):
    listing = list_images(written, labels="ignored")
    assert listing.names[:2] == ["fox.jpg#xywh=percent:10,20,40,70", "two.jpg#xywh=percent:10,10,50,90"]
    assert len(listing) == 5 and [path for path, _ in listing.skipped] == [str(written.parent / "broken.jpg")]


def test_our_own_file_is_replaced_and_a_detectors_is_not(written):
    check_output(written)
    written.write_text(written.read_text().replace("toor_tf", "md_v5a"))
    with pytest.raises(ToorError, match="would overwrite a manifest"):
        check_output(written)


@pytest.mark.xdist_group("transferred")
def test_predict_writes_it_with_peoples_answers(transferred, forked_commands, tmp_path):
    pool = shutil.copytree(transferred.home / "pool", tmp_path / "pool")
    (pool / "broken.png").write_text("no image")
    flags = {"model": transferred.model, "cache_dir": transferred.home / "cache", "output": pool / "out.JSON"}
    outcome = forked_commands.run("predict", images=pool, sort_into="sorted", cwd=tmp_path, **flags)
    assert outcome.returncode == 0, outcome.stderr
    files = follows_the_format(pool / "out.JSON")
    assert files.pop("broken.png") is None
    answers = {name: boxes[0][1] for name, boxes in files.items()}
    assert answers == {name: row["answer"] for name, row in transferred.pool.items()}
    assert answers == {path.name: path.parent.name for path in tmp_path.glob("sorted/*/*.png")}
    assert {name: answers[name] for name, boxes in files.items() if boxes[0][2] == 1} == transferred.answers

    outcome = forked_commands.run("predict", images=pool / "out.JSON", cwd=tmp_path, **flags)
    assert "would overwrite an input" in outcome.stderr

"""The exports of labeling tools, read as manifests."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from PIL import Image

from toor_tf.errors import ToorError
from toor_tf.inputs.files.listing import list_images

NAMES = ["data/a.png", "data/b.png", "data/c.png"]


@pytest.fixture
def root(tmp_path):
    (tmp_path / "data").mkdir()
    for name in NAMES:
        Image.new("RGB", (4, 4)).save(tmp_path / name)
    return tmp_path


def write(path, content):
    path.write_text(content if isinstance(content, str) else json.dumps(content, indent=1), "utf-8")
    return path


def label_studio(root, labels):
    def chosen(names, **more):
        return {"result": [{"type": "choices", "value": {"choices": names}}], **more}

    tasks = [
        {
            "data": {"image": f"/data/upload/1/0123abcd-{key}.png"},
            "annotations": [chosen(names), chosen(["skipped"], was_cancelled=True)],
            "predictions": [chosen(["guess"])],
        }
        for key, names in labels.items()
    ]
    return write(root / "x.json", tasks)


def json_lines(root, labels):
    rows = (json.dumps({"file_name": f"data/{key}.png", "label": names}) for key, names in labels.items())
    return write(root / "x.jsonl", "\n".join(rows))


def coco(root, labels):
    ids = {"cat": 7, "big, dog": 0}
    content = {
        "images": [{"id": key, "file_name": f"{key}.png"} for key in labels],
        "categories": [{"id": number, "name": name} for name, number in ids.items()],
        "annotations": [{"image_id": key, "category_id": ids[n]} for key in labels for n in labels[key]],
    }
    return write(root / "x.json", content)


def fiftyone(root, labels):
    classes = ["big, dog", "cat"]
    targets = {key: [{"label": classes.index(n)} for n in names] or None for key, names in labels.items()}
    return write(root / "x.json", {"classes": classes, "labels": targets})


def cvat(root, labels):
    tags = {key: "".join(f'<tag label="{name}"/>' for name in names) for key, names in labels.items()}
    images = "".join(f'<image name="{key}.png">{inner}</image>' for key, inner in tags.items())
    return write(root / "x.xml", f"<annotations>{images}</annotations>")


def parquet(root, labels):
    pq.write_table(pa.table({"path": NAMES, "label": list(labels.values())}), root / "x.parquet")
    return root / "x.parquet"


each_format = pytest.mark.parametrize("export", [label_studio, json_lines, coco, fiftyone, cvat, parquet])


@each_format
def test_an_export_is_a_manifest(root, export):
    path = export(root, {"a": ["cat", "cat"], "b": ["big, dog"], "c": []})
    listing = list_images(path, labels="partial")
    assert (listing.names, listing.labels) == (NAMES, ["cat", "big, dog", ""])


@each_format
def test_an_image_takes_one_label(root, export):
    path = export(root, {"a": ["cat"], "b": ["cat", "big, dog"], "c": ["cat"]})
    with pytest.raises(ToorError, match=r"b(\.png)? several labels.*takes one label"):
        list_images(path, labels="partial")
    assert list_images(path, labels="optional").labels == ["cat", "", "cat"]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("x.xml", '<!DOCTYPE a [<!ENTITY e SYSTEM "note.txt">]><annotations>&e;</annotations>', "DTD"),
        ("x.xml", "<a>" * 101, "100 levels"),
        ("x.xml", "<annotations><image", "not valid XML"),
        ("x.xml", "<annotations><track/></annotations>", "video"),
        ("x.xml", "<annotation><object/></annotation>", "in a form that is read"),
        ("x.json", "[" * 1000, "100 levels"),
        ("x.json", '{"steps": 3}', "in a form that is read"),
        ("x.json", '{"images": [{"id": 1}], "categories": []}', "lacks 'file_name'"),
        ("x.json", '{"classes": ["cat"], "labels": {"a": -1}}', "no class with the number -1"),
        ("x.json", '// A note\n{"images": []}', "not valid JSON.*line 1"),
        ("x.jsonl", '{"path": "data/a.png"}\n{"path": ', "not valid JSON.*line 2"),
        ("x.parquet", "PAR1\x15 cut short", "damaged Parquet"),
    ],
)
def test_bad_exports_are_told_their_cause(root, name, content, cause):
    with pytest.raises(ToorError, match=cause):
        list_images(write(root / name, content), labels="required")


def test_fiftyones_class_numbers_may_be_floats_or_text(root):
    path = write(root / "x.json", {"classes": ["cat", "7"], "labels": {"a": 1.0, "b": "0", "c": "7"}})
    assert list_images(path, labels="required").labels == ["7", "cat", "7"]


def test_a_huge_export_is_refused_by_its_size(root):
    path = write(root / "x.json", '{"images": ')
    with path.open("r+b") as file:
        file.truncate(2**28 + 1)
    with pytest.raises(ToorError, match="over 268,435,456 bytes"):
        list_images(path, labels="required")


def test_parquet_of_hugging_face(root):
    features = {"label": {"_type": "ClassLabel", "names": ["cat", "dog"]}}
    notes = {"huggingface": json.dumps({"info": {"features": features}})}

    def listed(content):
        images = [{"bytes": content, "path": name} for name in NAMES]
        pq.write_table(pa.table({"image": images, "label": [1, 0, -1]}, metadata=notes), root / "x.parquet")
        return list_images(root / "x.parquet", labels="partial")

    assert listed(None).labels == ["dog", "cat", ""]
    with pytest.raises(ToorError, match="the images themselves"):
        listed((root / NAMES[0]).read_bytes())


@pytest.mark.parametrize(("name", "title"), [("x.json", ""), ("x.csv", '{"a": 1}\n'), ("x.csv", "PAR1\n")])
def test_delimited_text_is_not_taken_for_an_export(root, name, title):
    path = write(root / name, f"{title}path,label\ndata/a.png,cat\n")
    assert list_images(path, labels="required").labels == ["cat"]

import json

import numpy as np
import pytest
from PIL import ExifTags, Image

from toor_tf.errors import ToorError
from toor_tf.inputs.files.decoding import open_picture
from toor_tf.inputs.files.formats.unreadable import UnreadableImage
from toor_tf.inputs.files.listing import list_images
from toor_tf.serving.sorting import sort_files

SCENE = np.random.default_rng(0).integers(0, 256, (20, 40, 3), np.uint8)
BOX = SCENE[5:15, 4:24]
IMAGES = [{"id": 1, "file_name": "a.png"}]
REGION = {"x": 10, "y": 25, "width": 50, "height": 50, "rectanglelabels": ["cat"]}
FILES = [
    ("x.csv", "image,width,height,class,xmin,ymin,xmax,ymax\na.png,40,20,cat,4,5,24,15"),
    ("x.csv", "file;X1;Y1;X2;Y2;species\na.png;4,2;5;24,0;15;cat"),
    ("x.csv", "path,x,y,w,h,label\na.png,4,5,20,10,cat"),
    ("x.csv", "path,width,height,bbox_x,bbox_y,bbox_width,bbox_height,label\na.png,40,20,4,5,20,10,cat"),
    ("x.csv", "path,x_center,y_center,width,height,label\na.png,0.35,0.5,0.5,0.5,cat"),
    ("x.csv", 'image_id,bbox,label\na,"[4.0, 5.0, 20.0, 10.0]",cat'),
    ("x.csv", 'path,label\n"a.png#xywh=4,5,20,10",cat'),
    ("x.jsonl", {"file_name": "a.png", "bbox": [4, 5, 20, 10], "label": "cat"}),
    ("x.json", {"labels": {"a": [{"label": "cat", "bounding_box": [0.1, 0.25, 0.5, 0.5]}]}}),
    ("x.json", [{"data": {"image": "/data/a.png"}, "annotations": [{"result": [{"value": REGION}]}]}]),
    ("x.json", [{"image": "/data/a.png", "label": [REGION]}]),
    (
        "x.json",
        {
            "images": IMAGES,
            "categories": [{"id": 3, "name": "cat"}],
            "annotations": [{"image_id": 1, "category_id": 3, "bbox": [4, 5.2, "20", 10]}],
        },
    ),
    (
        "x.xml",
        '<annotations><image name="a.png"><tag label="indoor"/>'
        '<box label="cat" xtl="4" ytl="5" xbr="24" ybr="15"/></image></annotations>',
    ),
]


@pytest.fixture
def listed(tmp_path):
    Image.fromarray(SCENE).save(tmp_path / "a.png")

    def write_and_list(name, content, **options):
        (tmp_path / name).write_text(content if isinstance(content, str) else json.dumps(content))
        return list_images(tmp_path / name, labels="required", **options)

    return write_and_list


def pixels(path):
    with open_picture(path) as picture:
        return picture.read().rgb(255)


@pytest.mark.parametrize(("name", "content"), FILES)
def test_a_box_is_an_image(listed, name, content):
    listing = listed(name, content)
    assert listing.labels == ["cat"]
    assert np.array_equal(pixels(listing.paths[0]), BOX)


def test_odd_boxes(listed):
    header = "path,xmin,ymin,xmax,ymax,label\n"
    whole, clipped, outside = listed(
        "x.csv", f"{header}a.png,,,,,a\na.png,-5,5,99,15,a\na.png,50,0,60,9,a"
    ).paths
    assert np.array_equal(pixels(whole), SCENE)
    assert np.array_equal(pixels(clipped), SCENE[5:15])
    with pytest.raises(UnreadableImage, match="outside the image"):
        pixels(outside)
    with pytest.raises(ToorError, match=r"line 2.*is no box"):
        listed("x.csv", f"{header}a.png,1,2,,4,a")
    with pytest.raises(ToorError, match="rotated box"):
        listed("x.json", [{"image": "a.png", "label": [REGION | {"rotation": 30}]}])


def test_a_box_counts_full_pixels_of_the_upright_image(tmp_path):
    scene = np.zeros((1200, 600), np.uint8)
    scene[800:1000, :200] = 255
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    Image.fromarray(np.rot90(scene)).save(tmp_path / "a.jpg", exif=exif)
    box = pixels(f"{tmp_path}/a.jpg#xywh=0,800,200,200")
    assert box.shape == (200, 200, 3)
    assert box.min() > 200


def test_sorting_saves_the_box(listed, tmp_path):
    listing = listed(*FILES[0])
    for _ in range(2):
        sort_files(tmp_path / "sorted", listing, {listing.names[0]: "cat"})
    (copy,) = (tmp_path / "sorted/cat").iterdir()
    assert copy.name == "a_4_5_20_10.png"
    assert np.array_equal(Image.open(copy), BOX)

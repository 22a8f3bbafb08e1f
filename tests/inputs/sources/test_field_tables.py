"""Tables as people and their tools write them, from the files to the parts of a task."""

import csv
import gzip
import json
import logging
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from PIL import ExifTags, Image

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.inputs.files.listing import list_images, other_columns
from toor_tf.inputs.sources.options import FileOptions
from toor_tf.inputs.sources.own_files import PARTS, list_parts
from toor_tf.inputs.sources.task_loader import load_task


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO, "toor_tf")
    put("0.jpg", "1.jpg", "2.jpg", "3.jpg")


def put(*names, size=(40, 20), **options):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Image.new("RGB", size, (sum(name.encode()) % 256,) * 3).save(name, **options)


def table(*lines, name="t.csv"):
    Path(name).write_text("\n".join(lines), encoding="utf-8")
    return name


def as_json(content, name="t.json"):
    return table(json.dumps(content), name=name)


def with_column(header, *cells):
    """The four images, labeled a, b, a, b, with one more column."""
    return table(f"path,label,{header}", *(f"{n}.jpg,{'ab'[n % 2]},{cell}" for n, cell in enumerate(cells)))


def labels(source, wanted="partial", **options):
    listing = list_images(source, labels=wanted, **options)
    return dict(zip(listing.names, listing.labels or [None] * len(listing), strict=True))


def parts(**flags):
    return list_parts(Settings(**flags).pick(FileOptions), PARTS)


def test_the_log_says_what_was_read_and_what_was_not(caplog):
    labels(with_column("patient_id,notes,empty", "7,x,", "7,,", "8,,", "8,,"))
    assert caplog.messages == [
        "t.csv: 4 image(s) in 2 class(es).\n"
        "  Columns: path from path; label from label; group from patient_id.\n"
        "  Left aside: 1 column(s) (notes)."
    ]


def test_a_flag_names_the_columns():
    rows = table("Kuva;Laji;label;Paikka;Osa", "0.jpg;a;x;p;train", "1.jpg;b;x;q;test")
    listing = list_images(rows, labels="partial", columns=["label=laji", "group=Paikka", "split=Osa"])
    assert (listing.labels, listing.groups, listing.parts) == (["a", "b"], ["p", "q"], ["labeled", "test"])
    rows = table("0.jpg,2.jpg,x,a", "1.jpg,3.jpg,y,b")
    assert labels(rows, columns="path=2,label=4") == {"2.jpg": "a", "3.jpg": "b"}
    rows = table("file,label,L,T,R,B", "0.jpg,a,1,2,11,7")
    assert labels(rows, columns="xmin=L,ymin=T,xmax=R,ymax=B") == {"0.jpg#xywh=1,2,10,5": "a"}
    rows = as_json([{"img": "0.jpg", "kind": ["a"], "label": ["x", "y"]}])
    assert labels(rows, columns="label=kind") == {"0.jpg": "a"}


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("label=speceis", "Did you mean species.*path, label, species"),
        ("lable=species", "Did you mean label"),
        ("species", "ROLE=COLUMN"),
        ("only=species", "Add a value or a range"),
        ("label=a,label=b", "two columns as the label"),
        ("only=species:z", "no row that can be used.*whose species is not z"),
    ],
)
def test_slips_in_the_flag(columns, message):
    with pytest.raises(ToorError, match=message):
        labels(with_column("species", *"xyxy"), columns=columns)


def test_one_flag_serves_all_tables_of_a_command():
    labeled, pool = table("path,kind,size", "0.jpg,a,1"), table("path", "1.jpg", name="pool.csv")
    assert parts(labeled=labeled, unlabeled=pool, columns="label=kind")["labeled"].labels == ["a"]
    with pytest.raises(ToorError, match=r"which of path, kind, size is the label.*--columns=label="):
        parts(labeled=labeled)
    with pytest.raises(ToorError, match="'site', which is no column"):
        parts(labeled=labeled, unlabeled=pool, columns="label=kind,group=site")


def in_folders(header):
    put("two/0.jpg", *(f"{n}.jpg" for n in range(4, 204)))
    return table(f"File,{header},label", *(f"{n}.jpg,,a" for n in range(1, 204)), "0.jpg,two,b")


@pytest.mark.parametrize("header", ["folder", "RelativePath"])
def test_a_column_of_folders_is_part_of_the_path(header):
    assert labels(in_folders(header)).items() >= {"1.jpg": "a", "two/0.jpg": "b"}.items()


def test_another_column_that_leads_to_namesakes_is_asked_about():
    with pytest.raises(ToorError, match=r"--columns=folder=camera.*--columns=ignore=camera"):
        labels(in_folders("camera"))
    assert labels("t.csv", columns="folder=camera")["two/0.jpg"] == "b"
    assert labels("t.csv", columns="ignore=camera")["0.jpg"] == "b"


def test_folders_in_two_columns_or_further_down():
    put("north/one/x.jpg", "south/one/x.jpg", "cards/east/y.jpg", "cards/west/y.jpg")
    rows = table("site,camera,file,label", "north,one,x.jpg,a", "south,one,x.jpg,b")
    with pytest.raises(ToorError, match=r"could be north/one/x\.jpg or south.*--columns=folder="):
        labels(rows)
    assert labels(rows, columns="folder=site,folder=camera") == {
        "north/one/x.jpg": "a",
        "south/one/x.jpg": "b",
    }
    rows = table("dir,file,label", "east,y.jpg,a", "west,y.jpg,b")
    assert labels(rows) == {"cards/east/y.jpg": "a", "cards/west/y.jpg": "b"}
    rows = table("file,label", "y.jpg,east", "y.jpg,west")
    assert labels(rows, columns="folder=label") == {"cards/east/y.jpg": "east", "cards/west/y.jpg": "west"}


def test_a_corrected_label_is_not_taken_for_a_folder():
    put("a/x.jpg", "a/y.jpg", "b/z.jpg")
    assert labels(table("file,label", "x.jpg,a", "y.jpg,b", "z.jpg,b"))["a/y.jpg"] == "b"


def test_rows_that_only_an_unread_column_tells_apart():
    rows = table("path,label,frame", "0.jpg,a,1", "1.jpg,b,1", "0.jpg,b,2")
    with pytest.raises(ToorError, match=r"Lines 2 and 4 both name 0\.jpg, with different labels.*in frame"):
        labels(rows)
    assert len(list_images(rows, labels="partial", columns="ignore=frame")) == 3
    assert labels(table("path,label,annotator", "0.jpg,cat,1", "0.jpg,Cat,2"))


def test_labels_that_are_verified_absent_are_no_labels(caplog):
    rows = table("ImageID,Source,LabelName,Confidence", "0,v,a,1", "0,v,b,0", "1,v,b,1.0", "2,v,a,0")
    assert labels(rows) == {"0.jpg": "a", "1.jpg": "b"}
    assert "2 label(s) whose Confidence is 0 (first at line 3)" in caplog.text


def test_ecotaxas_guesses_join_the_pool():
    rows = table(
        "object_id\timg_file_name\tobject_annotation_status\tobject_annotation_category\tparent_category",
        "[t]\t[t]\t[t]\t[t]\t[t]",
        *(
            f"o{n}\t{n}.jpg\t{status}\ta\tlife"
            for n, status in enumerate(["validated", "predicted", "dubious"])
        ),
    )
    found = parts(labeled=rows)
    assert (found["labeled"].names, found["unlabeled"].names) == (["0.jpg"], ["1.jpg", "2.jpg"])
    assert labels(rows, "required") == {"0.jpg": "a"}


@pytest.mark.parametrize(
    ("header", "cells", "only"),
    [
        ("confidence", ("0.99", "0.4", "0.95", "0.2"), "0.9..1"),
        ("is_verified", ("TRUE", "FALSE", "true", "FALSE"), "true"),
        ("status", ("final", "draft", "final", "draft"), "final"),
        ("quality_grade", ("research", "needs_id", "research", "casual"), "research"),
        ("Zustand", ("gut", "rejected", "gut", "rejected"), "gut"),
        ("identified_by", ("Ann", "Computer vision", "Ann", "Bo"), "Ann"),
        ("exclude", ("", "x", "", "x"), ""),
    ],
)
def test_a_column_that_may_qualify_the_labels_is_named(header, cells, only):
    rows = with_column(header, *cells)
    with pytest.raises(ToorError, match=f"the column '{header}'.*only={header}:.*ignore={header}"):
        labels(rows)
    assert list(labels(rows, columns=f"only={header}:{only}")) == ["0.jpg", "2.jpg"]
    assert len(labels(rows, columns=f"ignore={header}")) == len(labels(rows, "optional")) == 4


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("exposure", ("auto", "manual", "auto", "auto")),
        ("labeled_by", ("ann", "bo", "ann", "bo")),
        ("score", ("3", "12", "7", "1")),
        ("status", ("done",) * 4),
        ("suggestion,score", ("a,0.3", "b,0.9") * 2),
        ("root", (".",) * 4),
        ("thumbnail", ("boxes/1_2_3_4.png",) * 4),
    ],
)
def test_harmless_columns_stop_nothing(header, cells):
    assert list(labels(with_column(header, *cells)).values()) == list("abab")


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("obj_xmin,obj_xmax,obj_ymin,obj_ymax", "1,9,1,9"),
        ("polygon", "1 2 3 4 5 6"),
        ("region_shape_attributes", '"{""name"":""rect"",""x"":1,""y"":2,""width"":3,""height"":4}"'),
        ("x,y,w,h,angle", "1,2,5,5,30"),
    ],
)
def test_places_that_are_not_read_are_named(header, cell):
    with pytest.raises(ToorError, match=r"may give the place of an object|may rotate the boxes"):
        labels(with_column(header, cell))


@pytest.mark.parametrize("header", ["subset", "fold_kind"])
def test_a_split_is_judged_by_all_rows(header):
    first = "" if header == "subset" else "train"
    rows = table(f"path,label,{header}", *[f"0.jpg,a,{first}"] * 250, "1.jpg,a,test")
    assert parts(labeled=rows)["test"].names == ["1.jpg"]


def test_a_vague_split_with_an_unknown_word_is_named():
    with pytest.raises(ToorError, match=r"line 4: the split 'extra' is unknown.*ignore=subset"):
        labels(with_column("subset", "train", "test", "extra"))


def coco(annotations, **image):
    return {
        "images": [{"id": 1, "file_name": "0.jpg", **image}],
        "categories": [{"id": 1, "name": "a"}],
        "annotations": [{"image_id": 1, "category_id": 1, **each} for each in annotations],
    }


def sized(width, height):
    box = '<box label="a" xtl="8" ytl="4" xbr="28" ybr="24"/>'
    return [
        table("filename,width,height,class,xmin,ymin,xmax,ymax", f"0.jpg,{width},{height},a,8,4,28,24"),
        as_json(coco([{"bbox": [8, 4, 20, 20]}], width=width, height=height)),
        table(
            f'<annotations><image name="0.jpg" width="{width}" height="{height}">{box}</image></annotations>',
            name="t.xml",
        ),
    ]


def test_boxes_are_scaled_by_the_stated_size(caplog):
    for source in sized(80, 40):
        assert labels(source) == {"0.jpg#xywh=4,2,10,10": "a"}
        assert "states 80 x 40, and 0.jpg is 40 x 20" in caplog.messages[-1]
    for source in (*sized(40, 20), *sized(0, 0)):
        assert labels(source) == {"0.jpg#xywh=8,4,20,20": "a"}
    for source in sized(80, 80):
        with pytest.raises(ToorError, match=r"80 x 80, and 0\.jpg is 40 x 20, which is another shape"):
            labels(source)


def test_a_box_without_a_size_among_scaled_ones():
    for sizes in ((",", "80,40"), ("80,40", "n/a,40")):
        with pytest.raises(ToorError, match="size is not stated"):
            labels(
                table("file,label,x1,y1,x2,y2,width,height", *(f"0.jpg,a,1,1,9,9,{size}" for size in sizes))
            )


def test_the_stated_size_is_that_of_the_upright_image_and_not_of_the_box():
    assert labels(sized(20, 20)[0]) == {"0.jpg#xywh=8,4,20,20": "a"}
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    put("0.jpg", exif=exif)
    assert labels(sized(20, 40)[0]) == {"0.jpg#xywh=8,4,20,20": "a"}
    with pytest.raises(ToorError, match="another shape"):
        labels(sized(40, 20)[0])


def test_cocos_crowds_and_rotations(caplog):
    crowded = as_json(coco([{"bbox": [0, 0, 5, 5], "iscrowd": 0}, {"bbox": [0, 0, 9, 9], "iscrowd": 1}]))
    assert list(labels(crowded)) == ["0.jpg#xywh=0,0,5,5"] and "iscrowd" in caplog.text
    for more in ({"attributes": {"rotation": 20}}, {"rotation": 20}, {"bbox": [0, 0, 5, 5, 0.4]}):
        with pytest.raises(ToorError, match="rotated box"):
            labels(as_json(coco([{"bbox": [0, 0, 5, 5]} | more])))


REGIONS = [
    {"x": 10, "y": 25, "width": 50, "height": 50, "rectanglelabels": ["a"], "original_width": 40},
    {"x": 0, "y": 0, "width": 10, "height": 20, "rectanglelabels": ["b"], "original_width": 40},
]
BOXES = {"0.jpg#xywh=percent:10,25,50,50": "a", "0.jpg#xywh=percent:0,0,10,20": "b", "1.jpg": ""}


@pytest.mark.parametrize(("image", "label"), [("image", "label"), ("aufnahme", "tiere")])
def test_label_studios_boxes_under_any_names(image, label):
    records = [{"id": 5, image: "0.jpg", label: REGIONS}, {"id": 6, image: "1.jpg"}]
    assert labels(as_json(records)) == BOXES
    for spelled in (json.dumps, repr):
        with Path("t.csv").open("w", newline="") as file:
            csv.writer(file).writerows(
                [("id", image, label), (5, "0.jpg", spelled(REGIONS)), (6, "1.jpg", "")]
            )
        assert labels("t.csv") == BOXES


def test_a_column_of_ids_is_no_label():
    put(*(f"{n}.jpg" for n in range(10)))
    rows = table("id,image", *(f"{n + 50},{n}.jpg" for n in range(10)))
    with pytest.raises(ToorError, match=r"each row has another value.*--columns=label=id"):
        labels(rows)
    assert len(labels(rows, columns="label=id")) == 10


@pytest.mark.parametrize(("header", "cells"), [("status", ("validated", "predicted")), ("prediction", "ab")])
def test_nor_is_a_lone_status_or_guess(header, cells):
    rows = table(f"path,{header}", f"0.jpg,{cells[0]}", f"1.jpg,{cells[1]}")
    with pytest.raises(ToorError, match=f"seems to hold guesses.*--columns=label={header}"):
        labels(rows)
    assert list(labels(rows, columns=f"label={header}").values()) == list(cells)


def test_other_json_is_no_class():
    with pytest.raises(ToorError, match="JSON of a kind that is not read"):
        labels(table("path;label", '0.jpg;[{"kind": 3}]'))


def test_hugging_faces_objects():
    objects = {"bbox": [[1, 2, 3, 4], [5, 6, 7, 8]], "category": [1, 0]}
    rows = as_json({"file_name": "0.jpg", "objects": objects}, "metadata.jsonl")
    assert labels(rows) == {"0.jpg#xywh=1,2,3,4": "1", "0.jpg#xywh=5,6,7,8": "0"}
    features = {"objects": {"feature": {"category": {"_type": "ClassLabel", "names": ["a", "b"]}}}}
    notes = {"huggingface": json.dumps({"info": {"features": features}})}
    pq.write_table(
        pa.table({"image": [{"path": "0.jpg"}], "objects": [objects]}, metadata=notes), "t.parquet"
    )
    assert labels("t.parquet") == {"0.jpg#xywh=1,2,3,4": "b", "0.jpg#xywh=5,6,7,8": "a"}


def test_ids_find_their_files_without_leading_zeros(caplog):
    put("train/00007.jpg", "train/00120.jpg")
    rows = table("id,label", "7,a", "120.0,b")
    assert labels(rows) == {"train/00007.jpg": "a", "train/00120.jpg": "b"}
    assert "matched without their leading zeros" in caplog.text
    put("train/007.jpg")
    with pytest.raises(ToorError, match="lists '7', which could be"):
        labels(rows)
    with pytest.raises(ToorError, match=r"None of the files.*--columns=path="):
        labels(table("id,label", "8,a"))


def camtrap(*observations, media=4):
    rows = (f"m{n},d{n // 2},2026-05-01T06:0{n}:00+02:00,{n}.jpg,image/jpeg" for n in range(media))
    video = "v,d0,2026-05-02T06:00:00Z,v.mp4,video/mp4"
    table("mediaID,deploymentID,timestamp,filePath,fileMediatype", *rows, video, name="media.csv")
    tables = [{"name": name, "path": f"{name}.csv"} for name in ("deployments", "media", "observations")]
    as_json({"resources": tables}, "datapackage.json")
    header = (
        "observationID,deploymentID,mediaID,observationType,scientificName,classificationMethod,"
        "eventStart,eventEnd,bboxX,bboxY,bboxWidth,bboxHeight"
    )
    return table(header, *(f"o{n},{row}" for n, row in enumerate(observations)), name="observations.csv")


@pytest.mark.parametrize("source", ["observations.csv", "datapackage.json", "."])
def test_camtrap_dp(source):
    camtrap("d0,m0,animal,Vulpes vulpes,human", "d0,m1,blank,NA", "d1,m2,animal,Meles meles,machine")
    found = parts(labeled=source)
    assert (found["labeled"].labels, found["labeled"].groups) == (["Vulpes vulpes", "blank"], ["d0", "d0"])
    assert (found["unlabeled"].names, found["unlabeled"].groups) == (["2.jpg", "3.jpg"], ["d1", "d1"])


def test_camtrap_events_boxes_and_mixed_images(caplog):
    rows = camtrap(
        "d0,,animal,fox,,2026-05-01T04:00:00Z,2026-05-01T04:05:00Z",
        "d0,m1,blank",
        "d1,m2,animal,fox,,,,0.1,0.2,0.5,0.5",
        "d1,m2,animal,hare,,,,0,0,0.1,0.1",
        "d1,m3,animal,fox",
        "d1,m3,animal,hare",
    )
    boxes = {"2.jpg#xywh=percent:10,20,50,50": "fox", "2.jpg#xywh=percent:0,0,10,10": "hare"}
    assert labels(rows) == {"0.jpg": "fox", "1.jpg": "blank", **boxes, "3.jpg": ""}
    assert "1 image(s) take the label of their event" in caplog.text and "several classes" in caplog.text
    assert set(labels(rows, columns="label=observationType").values()) == {"animal", "blank"}
    assert set(other_columns(rows)["deploymentID"].values()) == {"d0", "d1"}
    Path("media.csv").unlink()
    with pytest.raises(ToorError, match=r"media\.csv does not exist"):
        labels(rows)


DUCKS = ("d0,m0,animal,Anas platyrhynchos", "d0,m1,animal,Anas strepera")


@pytest.mark.parametrize("source", ["observations.csv", "datapackage.json"])
@pytest.mark.parametrize(
    ("name", "rank", "lineage", "is_class"),
    [
        ("Aves", "class", {}, False),
        ("Aves", None, {}, False),
        ("Anas", "genus", {}, False),
        ("Ardea", "genus", {}, True),
        ("Aves", "class", {"class": "Aves"}, False),
        ("Mammalia", "class", {"class": "Aves"}, True),
    ],
)
def test_a_taxon_above_a_labeled_one_is_no_label(source, name, rank, lineage, is_class):
    camtrap(*DUCKS, f"d1,m2,animal,{name}", "d1,m3,blank")
    taxa = [{"scientificName": row.split(",")[-1], "taxonRank": "species", **lineage} for row in DUCKS]
    taxa.append({"scientificName": name, "taxonRank": rank})
    as_json(json.loads(Path("datapackage.json").read_text()) | {"taxonomic": taxa}, "datapackage.json")
    assert list(labels(source).values()) == ["Anas platyrhynchos", "Anas strepera", name * is_class, "blank"]
    assert labels(source, class_labels=[name])["2.jpg"] == name


@pytest.mark.parametrize("suffix", [".csv.gz", ".parquet"])
def test_camtrap_tables_may_be_compressed(suffix):
    expected = labels(camtrap(*DUCKS, "d1,,blank,,,2026-05-01T04:02:00Z,2026-05-01T04:02:30Z"))
    assert list(expected.values()) == ["Anas platyrhynchos", "Anas strepera", "blank", ""]
    for path in (Path("media.csv"), Path("observations.csv")):
        if suffix == ".parquet":
            records = list(csv.DictReader(path.read_text().splitlines()))
            pq.write_table(pa.Table.from_pylist(records), path.with_suffix(suffix))
        else:
            path.with_suffix(suffix).write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    table(Path("datapackage.json").read_text().replace(".csv", suffix), name="datapackage.json")
    assert labels("datapackage.json") == labels(f"observations{suffix}") == labels(".") == expected


def detections(**info):
    def box(category, conf):
        return {"category": category, "conf": conf, "bbox": [0, 0, conf, 0.5]}

    images = [
        {"file": "lost.jpg", "failure": "Failure image access", "detections": None},
        {"file": "0.jpg", "detections": [box("1", 0.9), box("1", 0.05), box("2", 0.3), box("0", 0.95)]},
        {"file": "clip.MP4", "detections": [box("1", 0.85)]},
        {"file": "1.jpg", "detections": []},
    ]
    return as_json({"info": info, "detection_categories": {"1": "animal", "2": "person"}, "images": images})


def test_a_detectors_boxes_are_a_pool(caplog):
    def widths(source, **options):
        return [name.split(",")[2] for name in labels(source, "optional", **options)]

    assert widths(detections()) == ["90", "30"] and "confidence of 0.2 or more" in caplog.text
    assert widths(detections(), columns="only=conf:0.01..1") == ["90", "5", "30"]
    assert widths(detections(), columns="only=detection:animal") == ["90"]
    assert widths(detections(detector_metadata={"typical_detection_threshold": 0.8})) == ["90"]
    assert (
        widths(detections(detector="md_v4.1.0.pb"))
        == widths(detections(detector="megadetector_v3"))
        == ["90"]
    )
    assert widths(detections(detector="/v4/md_v5a.0.0.pt")) == ["90", "30"]
    assert "1 video(s)" in caplog.text and "1 box(es) of no listed category" in caplog.text
    with pytest.raises(ToorError, match="Give it as --unlabeled"):
        labels(detections())


def test_a_detectors_failures_are_listed():
    labeled = table("path,label", "2.jpg,a", "3.jpg,b")
    task, _ = load_task(Settings(labeled=labeled, unlabeled=detections(), input_size=8))
    failure = (str(Path("lost.jpg").resolve()), "the detector failed on it: Failure image access")
    assert (len(task.training.pool), task.skipped) == (2, [failure])
    assert list(list_images("t.json", labels="ignored").skipped) == [failure]


def test_the_other_columns_of_a_pool():
    path = str(Path("0.jpg").resolve())
    assert other_columns(with_column("site,group", "north,g")) == {
        "site": {path: "north"},
        "group": {path: "g"},
    }
    assert other_columns(".") == {}
    # Where labels play no part, it does not matter which column holds them.
    assert list(other_columns(with_column("category,site", "x,north"))) == ["site"]

import base64
import dataclasses
import html.parser
import json
import subprocess
import sys

import matplotlib
import numpy as np
import pytest

from toor_tf.errors import ToorError
from toor_tf.project.review import Doubt, Request, Review
from toor_tf.training.report import report_data, review_pictures
from toor_tf.training.report.page import write_report
from toor_tf.training.report.thumbnails import LARGE_BYTES, MAX_BYTES

pytestmark = pytest.mark.filterwarnings("error")


class Page(html.parser.HTMLParser):
    """The report of a run, as its elements and its text."""

    def __init__(self, run_dir):
        super().__init__()
        self.elements, self.pieces = [], []
        self.feed(write_report(run_dir).read_text(encoding="utf-8").partition("</style>")[2])
        self.text = " ".join(" ".join(self.pieces).split())

    def handle_starttag(self, tag, attrs):
        self.elements.append({"tag": tag, **dict(attrs)})

    def handle_data(self, data):
        self.pieces.append(data)

    def values(self, attribute):
        return [element[attribute] for element in self.elements if element.get(attribute)]

    def chart(self, title):
        (source,) = (element["src"] for element in self.elements if element.get("alt") == f"Chart: {title}")
        return base64.b64decode(source.partition(",")[2]).decode()


def test_page_shows_the_run_and_needs_nothing_else(make_run):
    page = Page(make_run())
    for phrase in (
        "Test accuracy 81.3% on 1,234 images, 95% interval 79.0% to 83.3%",
        "Validation accuracy 75.0% on 12 images, 95% interval 46.8% to 91.1%",
        "47.0% estimated; truly 50.0%",
        "Finding cat, dog and eel in 36 images",
        "1 h 5 min",
        "Found in the pool 12 of 36 images",
        "python -m toor_tf.label",
        "Accuracy is among the labeled classes only: it ignores the pool's other things",
        "is right, among the labeled classes only. It ignores the pool's other things",
        "dog 80.0% 80.0% 50.0% 10",
        "cat taken for dog 2 of 10",
        "Recyclable 33.3% 12 images",
        "In truth, 50.0% of them are of known classes",
        "Truly of an unknown class Threshold 0.667",
        "Leaning to cat In distribution 4 of 4 0.93 33.png",
        "Recyclable 4 of 4 0.60 w 1.19 21.png",
        "--seed= 7",
    ):
        assert phrase in page.text
    assert "could not tell" not in page.text
    assert "flip averaging" not in page.text
    assert "Known score" in page.chart("Scores")
    assert "the model's guess, and no counts" in page.text and "cat 4 found" in page.text
    # The galleries have all 36 images, and the classes' strips the 12 in distribution.
    assert sum(source.startswith("data:image/png") for source in page.values("src")) == 36 + 12
    assert all(source.startswith("data:") for source in page.values("src"))
    assert set(page.values("href")) == {f"#{section}" for section in page.values("id")} - {"#outdated"}


def test_caveats_come_before_the_first_chart(make_run):
    detector = {"name": "softmax", "threshold": None, "reliable": False, "message": "One hump only."}
    result = {"detector": detector, "flip_averaging": True, "warnings": ["Skipped 2 files."]}
    top = Page(make_run(result=result)).text.partition("Confusion matrix")[0]
    assert "could not tell known classes from unknown ones. One hump only." in top
    assert "to 83.3%, with flip averaging" in top
    assert "an unreliable estimate" in top
    assert "1 warning Skipped 2 files." in top


def test_run_without_pool_or_test_set(make_run):
    result = dict.fromkeys(
        ("regularizer", "test_accuracy", "pool_auroc", "estimated_zeta", "seconds_per_step", "detector")
    )
    result["scored_on"] = "validation"
    result["confusion_matrix"] = [[3, 0], [0, 0]]
    result["per_class"] = [{"class": "b", "precision": None, "recall": None, "f1": None, "support": 0}] * 2
    page = Page(make_run(["a", "b"], result, pool=None, table=None, truly_known=None))
    assert page.values("id") == ["outdated", "classes", "learning", "features", "run"]
    assert "They chose the checkpoint" in page.text
    assert not any(word in page.text for word in ("Test accuracy", "None", "nan"))


def test_a_cross_validated_run_on_a_pretrained_backbone(make_run):
    result = {
        "validation_method": "cross_validation",
        "backbone": "efficientnet-lite0",
        "pretrained": True,
        "fine_tuning": {"frozen_accuracy": 0.75, "tuned_accuracy": 0.5, "num_images": 12, "kept": False},
    }
    page = Page(make_run(result=result, records=[{"step": 1}]))
    assert "Cross-validated accuracy 75.0% on 12 images, 95% interval" in page.text
    assert "ImageNet pre-training" in page.text
    assert "not kept. Tuned: 50.0% on 12 images, 95% interval 25.4% to 74.6%" in page.text
    assert "learning" not in page.values("id")


SOLVED = {"steps": 0, "best_step": 0, "seconds_per_step": None, "estimated_zeta": None, "test_accuracy": None}


def test_a_solved_run_shows_its_own_intervals_and_views_and_no_training(make_run):
    result = SOLVED | {
        "validation_interval": [0.4, 0.95],
        "validation_balanced_accuracy": 0.7,
        "validation_balanced_interval": [0.5, 0.9],
        "zeta_range": [0.3, 0.62],
        "views": [{"name": "<b>colour", "weight": 0.25, "held_out_accuracy": 0.6}],
    }
    text = Page(make_run(result=result, bank=False, records=[{"step": 0, "pool/discarded": 0.5}])).text
    assert "own count Balanced accuracy 70.0% 95% interval 50.0% to 90.0%" in text
    assert "on 12 images, 95% interval 40.0% to 95.0%" in text
    assert "30\N{EN DASH}62% estimated" in text and "<b>colour 0.25 60.0%" in text
    assert not any(
        word in text.lower() for word in ("recycl", "transferab", "learning", "step", "checkpoint")
    )


def test_one_class_has_no_accuracy_matrix_or_doubts(make_run):
    result = SOLVED | {"validation_accuracy": None, "zeta_range": None}
    review = Review(requests=[Request(30, 0, "")], doubts=[Doubt(0, 0, 0.0, False)])
    page = Page(make_run(["cat"], result, review=review, bank=False))
    assert "Finding cat in 36 images" in page.text and "With one class" in page.text
    assert {"next", "classes", "doubts"} & set(page.values("id")) == {"next"}
    assert not any(word in page.text for word in ("1 classes", "Confusion", "No doubtful", "one label a"))


def test_one_label_a_class_states_no_accuracy(make_run):
    result = dict.fromkeys(("validation_accuracy", "test_accuracy", "per_class", "confusion_matrix"))
    page = Page(make_run(result=result | {"num_validation": 0}, records=[{"step": 1, "losses/total": 1.0}]))
    assert "Accuracy Not known" in page.text
    assert "classes" not in page.values("id")


def test_groups_and_doubts_come_before_the_plots(make_run, review):
    top = Page(make_run(review=review)).text.partition("Confusion matrix")[0]
    for phrase in ("Group 1 8 images, 22.2%", "Group 2 4 images", "0.png Labeled cat Looks like dog"):
        assert phrase in top
    nothing = Page(make_run(review=Review(doubts=review.doubts[1:])))
    assert "None: no labeled image looks" in nothing.text and "There are no groups" in nothing.text


def test_it_is_a_page_to_read_also_for_a_run_that_had_panels(make_run, review):
    run_dir = make_run(review=review)
    with np.load(run_dir / "report_data.npz") as stored:
        arrays = dict(stored)
    earlier = json.loads(arrays["labeling"].tobytes())
    del earlier["matches"]
    earlier |= {"requests": [{"picture": "x", "path": "/p"}], "checks": [], "next_round": {"number": 2}}
    np.savez(
        run_dir / "report_data.npz", **arrays | {"labeling": np.frombuffer(json.dumps(earlier).encode(), "B")}
    )
    page = Page(run_dir)
    assert "Group 1 8 images" in page.text and "Labeled cat Looks like dog" in page.text
    assert not {element["tag"] for element in page.elements} & {"script", "button", "form", "input"}


@pytest.mark.parametrize("kind", ["same", "other"])
def test_labeled_images_stand_beside_their_matches(make_run, review, kind):
    result = {"pool_source": {"kind": kind, "message": "From <elsewhere>."}}
    page = Page(make_run(result=result, review=review, matches=np.array([[33, 0, 34, -1]] * 6)))
    assert page.text.count("Labeled cat cat unknown dog") == 2
    assert ("From <elsewhere>." in page.text) == (kind == "other")
    assert ("6 labeled images" in page.text) == (kind == "same")  # They are then folded away.


def test_exact_copies_are_counted_apart(make_run):
    found = [
        {"class": name, "found": 4, "distinct": count} for name, count in zip("abc", (3, 4, 4), strict=True)
    ]
    text = Page(make_run(result={"found": found, "num_distinct": 30})).text
    assert "cat 4 found, 3 of them distinct dog 4 found eel" in text
    assert "30 of its 36 images are distinct" in text


def test_method_without_a_bank_on_a_pool_without_truth(make_run):
    page = Page(make_run(bank=False, truly_known=None, result={"detector": None}))
    assert "In distribution Discarded Threshold 0.667" in page.text
    assert not any(phrase in page.text for phrase in ("Recyclable 0", "truth", " w "))


def test_a_transfer_run_shows_nothing_idle_or_twice(make_run, arguments):
    idle = {"losses/adversarial": 0.8, "schedules/gamma": 0.0, "schedules/reversal": 0.7}
    records = [{"step": 100, "losses/supervised": 0.4, "schedules/lambda": 1.0} | idle]
    result = {
        "detector": {"name": "graph", "threshold": 0.5, "reliable": True, "message": ""},
        "test_balanced_accuracy": 0.81261,
    }
    table = dataclasses.replace(arguments(bank=False)["table"], transferability=np.ones(36))
    text = Page(make_run(result=result, records=records, table=table, truly_known=None)).text
    assert "no sign of a clean split" in text and "Test accuracy 81.3%" in text and "Lambda" in text
    for phrase in ("Two humps", "Balanced", "transferability", " w ", "Adversarial", "Gamma", "Reversal"):
        assert phrase not in text


def test_curves_cope_with_long_and_patchy_history(make_run):
    records = [{"step": step, "validation_accuracy": 0.5, "losses/supervised": 0.0} for step in range(20_000)]
    records[-1] |= {"losses/_odd$^$": 1e-9, "losses/total": 5.0, "losses/unused": None, "pool/auroc": 0.7}
    records[100] |= {"schedules/gamma": 0.0, "schedules/learning_rate": 0.003, "pool/discarded": 0.2}
    page = Page(make_run(records=records))
    assert "Supervised odd$^$ Total Verdicts" in page.text
    assert "Gamma (peak 0) Learning rate (peak 0.003)" in page.text
    assert all(len(page.chart(title)) < 50_000 for title in ("Validation accuracy", "Losses", "Detector"))


def test_odd_names_stay_text(make_run):
    odd = ["<script>alert(1)</script>", '"><img src=x onerror=f()>', "$x^$", "_hidden", "猫", "{{ 7 * 7 }}"]
    names = [*odd, "bad\udcff\0", "start" + "x" * 5000 + "end"]
    result = {"warnings": names, "export": odd[0], "dataset": odd[1]}
    page = Page(make_run(names, result, flags=f"--labeled={odd[0]}", count=8, names=names))
    assert not any(element["tag"] == "script" or "onerror" in element for element in page.elements)
    figures = [
        element["title"] for element in page.elements if element["tag"] == "figure" and "title" in element
    ]
    for name in (*odd, r"bad\udcff\x00"):
        assert f"Leaning to {name} " in page.text
        assert name in figures
    assert figures[-1].startswith("startx") and figures[-1].endswith("xend")
    assert "x" * 500 not in page.text


def test_largest_page_is_under_ten_megabytes(make_run, monkeypatch):
    monkeypatch.setattr(report_data, "_projected", lambda rows, seed: rows[:, :2])
    monkeypatch.setattr(report_data, "thumbnail", lambda pixels: b"\xff" * MAX_BYTES)
    monkeypatch.setattr(review_pictures, "thumbnail", lambda pixels: b"\xff" * MAX_BYTES)
    monkeypatch.setattr(review_pictures, "large_picture", lambda pixels: b"\xff" * LARGE_BYTES)
    long, count = "&" * 3000, 1100 * 12  # Five or six times as long once escaped.
    review = Review(
        np.split(np.arange(count), 100),
        [Request(image, 0, "A reason.") for image in range(300)],
        [Doubt(image % 6, 0, 1.0, True) for image in range(300)],
    )
    run_dir = make_run(
        [long] * 1100,
        {"warnings": ["&" * 3000] * 300},
        flags=f"--a={'&' * 3000}\n" * 300,
        count=count,
        names=[f"{number}{long}" for number in range(count)],
        review=review,
        matches=np.arange(24).reshape(6, 4),
    )
    page = write_report(run_dir).read_bytes()
    assert page.count(b"data:image/jpeg") > report_data.MAX_IMAGES
    assert len(page) < 10_000_000


def test_many_classes_get_a_heat_map_and_the_weakest_first(make_run):
    page = Page(make_run([f"kind{index}" for index in range(300)], count=100))
    assert "Predicted class" in page.chart("Confusion matrix")
    assert "F1 Images 300 kind299 " in page.text
    assert "40 images lean to other classes" in page.text


def test_page_ignores_the_users_plot_settings_and_repeats(make_run):
    run_dir = make_run()
    first = write_report(run_dir).read_bytes()
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        assert write_report(run_dir).read_bytes() == first
        assert matplotlib.rcParams["font.size"] == 30


def test_missing_and_unfinished_runs_name_the_cure(tmp_path):
    with pytest.raises(ToorError, match=r"There is no run .* Give --run_dir"):
        write_report(tmp_path / "nowhere")
    (tmp_path / "flags.cfg").touch()
    with pytest.raises(ToorError, match=r"has not finished.* --flagfile="):
        write_report(tmp_path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("report_data.npz", "PK\x03\x04 cut short", "report_data.npz is missing or damaged"),
        ("history.json", "{", "history.json is missing or damaged"),
        ("result.json", '{"format_version": 1}', "incomplete"),
    ],
)
def test_damaged_files_are_named_and_leave_no_page(make_run, name, content, message):
    run_dir = make_run(count=3)
    (run_dir / name).write_text(content)
    with pytest.raises(ToorError, match=message):
        write_report(run_dir)
    assert not (run_dir / "report.html").exists()


def test_page_is_written_without_the_slow_imports(make_run, pytestconfig):
    script = (
        "import pathlib, sys; from toor_tf.training.report.page import write_report;"
        "write_report(pathlib.Path(sys.argv[1]));"
        "assert not {'tensorflow', 'keras', 'sklearn', 'matplotlib.pyplot'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, make_run()], check=True, cwd=pytestconfig.rootpath)

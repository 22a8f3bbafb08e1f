"""Which class each label of a command's inputs stands for."""

import shlex
from pathlib import Path

import pytest
from PIL import Image

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.inputs.files.listing import list_images
from toor_tf.inputs.sources.options import FileOptions
from toor_tf.inputs.sources.own_files import PARTS, list_parts
from toor_tf.storage.spreadsheet import write_csv


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def put(name):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Image.new("RGB", (4, 4)).save(name)
    return name


def table(*labels, name="t"):
    write_csv(
        Path(f"{name}.csv"),
        ("path", "label"),
        [(put(f"{name}{n}.png"), each) for n, each in enumerate(labels)],
    )
    return f"{name}.csv"


def folders(*labels):
    for label in labels:
        put(f"folders/{label}/0.png")
    return "folders"


def classes(**flags):
    parts = list_parts(Settings(**flags).pick(FileOptions), PARTS)
    return {part: listing.labels or len(listing) for part, listing in parts.items()}


def flag_in(error, name):
    """The value of the flag that a message offers, as a shell would pass it."""
    (offer,) = (
        each for each in str(error.value).split(", give ") if each.lstrip("'").startswith(f"--{name}=")
    )
    return shlex.split(offer.partition(". If")[0].removesuffix("."))[0].partition("=")[2]


def test_case_and_a_full_stop_make_no_class():
    found = classes(
        labeled=table("Cat", "cat", "cat.", "cat.", "cat.", "cat", "1", "1.0"),
        validation=table("CAT", name="v"),
        test=folders("Cat."),
        unlabeled=table("cAt", "Fox", "fox", "Fox", "", name="pool"),
    )
    assert found == {
        "labeled": ["cat"] * 6 + ["1"] * 2,
        "validation": ["cat"],
        "test": ["cat"],
        "unlabeled": ["cat", "Fox", "Fox", "Fox", ""],
    }


@pytest.mark.parametrize("labels", [["A", "a"], ["007", "7"]])
def test_spellings_that_may_be_two_classes_are_asked_about(labels):
    with pytest.raises(ToorError, match="may or may not be one class") as error:
        classes(labeled=table(*labels))
    found = classes(
        labeled="t.csv", test=table(*labels, name="u"), class_labels=flag_in(error, "class_labels")
    )
    assert found == {"labeled": labels, "test": labels}


@pytest.mark.parametrize(
    "label",
    [
        *("NA", "n/a", "-1", "-1.0", "None", "?", "_unlabeled", "00_not_labelled", "02-Jan", "2026-01-02"),
        *("cat;dog", "cat|fox", "cat dog", "Cat, dog", "['cat', 'dog']"),
    ],
)
def test_a_label_that_may_be_no_class_stops_with_a_flag_for_each_reading(label):
    with pytest.raises(ToorError) as error:
        classes(labeled=table("cat", "dog", label))
    blank, kept = flag_in(error, "blank_labels"), flag_in(error, "class_labels")
    assert classes(labeled="t.csv", blank_labels=blank) == {"labeled": ["cat", "dog"], "unlabeled": 1}
    assert classes(labeled="t.csv", class_labels=kept) == {"labeled": ["cat", "dog", label]}
    with pytest.raises(ToorError, match=r"t\.csv has the label"):
        classes(labeled=table("cat", "dog", name="u"), test="t.csv")
    assert classes(labeled="u.csv", test="t.csv", blank_labels=blank)["test"] == ["cat", "dog"]


@pytest.mark.parametrize("label", ["NA", "_unlabeled", "cat;dog"])
def test_so_does_such_a_folder(label):
    with pytest.raises(ToorError, match=r"--blank_labels=.*--class_labels="):
        classes(labeled=folders("cat", "dog", label))
    assert classes(labeled="folders", blank_labels=label) == {"labeled": ["cat", "dog"], "unlabeled": 1}


def test_a_placeholder_is_no_true_class_of_a_pool():
    with pytest.raises(ToorError, match="--blank_labels=-1"):
        classes(labeled=table("cat", "dog"), unlabeled=table("-1", "cat;dog", name="pool"))
    assert classes(labeled="t.csv", unlabeled="pool.csv", blank_labels="-1")["unlabeled"] == ["", "cat;dog"]


def test_ordinary_labels_stop_nothing():
    labels = ["dog", "hot dog", "labeled", "unlabeled bottle", "dog (dog)", "0", "1.1", "1.10", "nap", "..."]
    assert classes(labeled=table(*labels))["labeled"] == labels
    names = ["2026-01-02", "apple", "none", "red", "red apple", "unknown"]
    assert classes(labeled=folders(*names))["labeled"] == names


def test_classes_that_became_dates_are_matched():
    labeled = table("1-2", "3-4")
    assert classes(labeled=labeled, test=table("02-Jan", "2026-04-03", name="u"))["test"] == ["1-2", "3-4"]
    with pytest.raises(ToorError, match=r"u\.csv: The label '06-May' is none of .* A spreadsheet"):
        classes(labeled=labeled, test=table("06-May", name="u"))


@pytest.mark.parametrize("word", ["unknown", "Unknown."])
def test_answers_are_not_taken_for_labels(word):
    with pytest.raises(ToorError, match=rf"--answers=.*t\.csv.*--blank_labels={word}.*--class_labels={word}"):
        classes(labeled=table("cat", word))
    assert classes(labeled="t.csv", blank_labels=word) == {"labeled": ["cat"], "unlabeled": 1}
    assert classes(labeled="t.csv", class_labels=word) == {"labeled": ["cat", word]}
    assert list_images("t.csv", labels="required", known_classes=["Cat"]).labels == ["Cat", word]


@pytest.mark.parametrize("part", ["labeled", "validation", "test"])
@pytest.mark.parametrize(
    "header",
    ["image,class_name,confidence,known_score,answer", "image,predicted_class,true_class,known_score,answer"],
)
def test_a_models_guesses_are_no_labels(part, header):
    Path("guesses.csv").write_text(f"{header}\n{put('0.png')},cat,,0.9,cat\n")
    for columns in (None, "label=answer"):
        with pytest.raises(ToorError, match=r"model's own guesses.*column called label"):
            classes(**{part: "guesses.csv"}, columns=columns)
    assert classes(unlabeled="guesses.csv") == {"unlabeled": 1}
    Path("guesses.csv").write_text(f"{header},label\n0.png,cat,0.5,0.9,cat,dog\n")
    assert classes(**{part: "guesses.csv"}) == {part: ["dog"]}

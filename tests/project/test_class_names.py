import pytest

from toor_tf.inputs.task import unknown_word
from toor_tf.project.class_names import NONE_OF_THEM, is_slip, meaning


@pytest.mark.parametrize(
    ("label", "classes", "expected"),
    [
        ("Unknown", ["cat"], NONE_OF_THEM),
        ("unknown", ["cat", "unknown"], "unknown"),
        ("(unknown)", ["cat", "unknown"], NONE_OF_THEM),
        ("Cat", ["cat"], "cat"),
        ("7", ["007", "8"], "007"),
        ("TRUE", ["true", "false"], "true"),
    ],
)
def test_meaning(label, classes, expected):
    assert meaning(label, classes) == expected


@pytest.mark.parametrize("classes", [["cat"], ["unknown"], ["Unknown"]])
def test_the_word_that_we_write_for_unknown_is_no_class(classes):
    assert meaning(unknown_word(classes), classes) == NONE_OF_THEM


@pytest.mark.parametrize("typed", ["Sea_Lion", "sea lions", "sea lon", "sea loin", "tea lion", "sealion"])
def test_slips(typed):
    assert is_slip(typed, "sea lion") and is_slip("sea lion", typed)


@pytest.mark.parametrize(
    ("typed", "name"),
    [("cow", "cat"), ("a", "b"), ("grade 1", "grade 2"), ("ca", "cart"), ("type a", "type b")],
)
def test_other_names(typed, name):
    assert not is_slip(typed, name)

import pytest

from toor_tf.errors import ToorError
from toor_tf.inputs.spreadsheet_labels import restored

CLASSES = ["1-2", "10-20", "5/50", "SEPT9", "007", "true", "1e5", "0.50", "cat"]


@pytest.mark.parametrize(
    ("name", "saved"),
    [
        ("1-2", ["02-Jan", "1-Feb", "01. Feb", "02-janv.", "1/2/2026", "01.02.26", "2026-01-02 00:00:00"]),
        ("10-20", ["20-Oct", "Okt 20", "10/20/2026", "2020-10-01"]),
        ("5/50", ["May-50", "1950-05-01"]),
        ("SEPT9", ["09-Sep", "2026-09-09"]),
        ("007", ["7", "7.0"]),
        ("true", ["TRUE", "WAHR"]),
        ("1e5", ["1.00E+05", "100000"]),
        ("0.50", ["0,5"]),
    ],
)
def test_what_a_spreadsheet_saved_is_matched_to_its_class(name, saved):
    assert [restored(label, CLASSES) for label in saved] == [name] * len(saved)


@pytest.mark.parametrize("label", ["2-1", "3-4", "dog", "8", "bin 2"])
def test_a_new_class_stays_new(label):
    assert restored(label, CLASSES) == label


def test_dates_may_be_meant():
    assert restored("02-Jan", ["cat"]) == "02-Jan"
    assert restored("2026-05-03", ["2026-05-01", "2026-03-05"]) == "2026-05-03"


@pytest.mark.parametrize(
    ("label", "classes"), [("02-Jan", ["1-2", "2-1"]), ("7", ["07", "007"]), ("6-May", ["1-2"])]
)
def test_what_fits_no_single_class_is_refused(label, classes):
    with pytest.raises(ToorError, match="A spreadsheet has probably changed it"):
        restored(label, classes)

from pathlib import Path

import pytest
import tensorflow as tf
from numpy.testing import assert_array_equal

from toor_tf.compat.settings import FIRST_FLAGS_HEADER, migrated_record
from toor_tf.config.settings import Settings
from toor_tf.storage.checkpoints import Checkpoints

STORED = Path(__file__).parent.parent / "stored/format-1-recipe-2/run/checkpoints"
BANK_OF_VERSION_1 = [
    *("prediction", "confidence", "class_tendency", "latest_score", "domain_similarity", "score"),
    *(
        "in_distribution",
        "transferability",
        "threshold",
        "diagnosis",
        "unknown_share",
        "filled",
        "folded_steps",
    ),
]


def test_each_variable_of_a_version_1_bank_reaches_its_namesake(build):
    stored = tf.train.load_checkpoint(str(STORED / "step-000000200/variables"))
    checkpoint, model = Checkpoints(STORED).load_newest(), build()
    found = {
        variable.name: values
        for group in ("bank", "detector")
        for variable, values in zip(getattr(model, group).variables, checkpoint.group(group), strict=True)
    }
    for place, name in enumerate(BANK_OF_VERSION_1):
        assert_array_equal(found[name], stored.get_tensor(f"bank/{place}"), err_msg=name)


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        ({"labeled": "/a"}, {"white_level": 65535, "background": "white"}),
        ({"dataset": "/a", "decoding_version": 2}, {"background": "white"}),
        ({"labeled": "/a", "decoding_version": 2, "background": "gray"}, {"background": "gray"}),
        ({"labeled": "/a", "decoding_version": 3}, {}),
        ({"dataset": "digits", "decoding_version": 1}, {}),
    ],
)
def test_the_first_decoding_rules_become_settings(stored, expected):
    data = {"class names": "a", "labeled images": "b"}
    record = migrated_record({"format_version": 1, "settings": stored, "data": data})
    settings = Settings.from_mapping(record["settings"]).given()
    assert {name: settings[name] for name in ("white_level", "background") if name in settings} == expected
    assert record["data"] == data | ({"labeled images": None} if expected else {})


@pytest.mark.parametrize(("recipe", "version", "weight"), [("fast", 2, 75), ("fast", 3, 4), ("paper", 1, 75)])
def test_a_stored_flag_file_and_its_record_migrate_alike(recipe, version, weight, tmp_path, flags_in):
    stored = {"recipe": recipe, "recipe_version": version, "method": "mtcf", "regularizer_weight": 4}
    lines = [f"--{name}={value}" for name, value in stored.items()]
    (tmp_path / "flags.cfg").write_text("\n".join([FIRST_FLAGS_HEADER, *lines, "--answers=/a,,b.csv,/c.csv"]))
    stored["answers"] = ["/a,b.csv", "/c.csv"]
    record = migrated_record({"format_version": 1, "settings": stored, "data": {}})
    assert Settings(**flags_in(tmp_path / "flags.cfg")) == Settings(**record["settings"])
    assert record["settings"]["regularizer_weight"] == weight

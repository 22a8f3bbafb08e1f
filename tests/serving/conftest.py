import csv
from pathlib import Path
from typing import NamedTuple

import pytest
from PIL import Image

import toor_tf


class Trained(NamedTuple):
    home: Path
    model: Path
    pool: dict  # The rows of pool.csv by image.
    answers: dict  # What the person said, by image.


@pytest.fixture(scope="session")
def read_table():
    def read(path):
        with Path(path).open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))

    return read


@pytest.fixture(scope="session")
def transferred(tmp_path_factory, digit_images, read_table):
    """A run of the transfer recipe with three of five digits known, and two answers that are wrong."""
    home = tmp_path_factory.mktemp("transferred")
    images, digits = (column[digit_images[1] < 5] for column in digit_images)
    for index, (image, digit) in enumerate(zip(images[:290], digits, strict=False)):
        folder = f"labeled/{digit}" if index < 40 else "pool" if index < 160 else f"new/{digit}"
        if index >= 40 or digit < 3:
            (home / folder).mkdir(parents=True, exist_ok=True)
            Image.fromarray(image).resize((32, 32)).save(home / folder / f"{index}.png")
    first_zero, first_one = (f"{40 + digits[40:].tolist().index(digit)}.png" for digit in (0, 1))
    answers = {first_zero: "unknown", first_one: "2"}
    lines = [f"pool/{name},{answer}\n" for name, answer in answers.items()]
    (home / "answers.csv").write_text("path,label\n" + "".join(lines))
    toor_tf.train_classifier(
        home / "labeled",
        home / "pool",
        answers=home / "answers.csv",
        backbone="efficientnet-lite0",
        image_size=32,
        input_size=32,
        precision="float32",
        threads=1,
        run_dir=home / "runs/first",
        export_dir=home / "saved_models/first",
        cache_dir=home / "cache",
    )
    pool = {row["image"]: row for row in read_table(home / "runs/first/pool.csv")}
    return Trained(home, home / "saved_models/first/1", pool, answers)

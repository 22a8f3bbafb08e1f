import contextlib
import csv
import shutil
import threading

import numpy as np
import pytest
from PIL import ExifTags, Image

from tests.made_up_siglip import write_siglip
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.frozen.embedded_task import EmbeddedTask
from toor_tf.networks.pretrained import siglip_files
from toor_tf.project.opening import checked_settings, open_workspace
from toor_tf.project.page.server import PageServer
from toor_tf.project.page.session import Session
from toor_tf.project_api import Project

COLOURS = {
    "red": (220, 30, 30),
    "green": (30, 190, 60),
    "blue": (40, 60, 230),
    "yellow": (235, 220, 40),
    "grey": (120, 120, 120),
}


class Photos:
    """Noisy discs: four labeled red, green and blue ones, and a pool of 40 of each colour at two sites.

    The first red disc of the pool has two exact copies, at a third site.
    """

    def __init__(self, root):
        self.root, self.labeled, self.pool = root, root / "labeled", root / "pool"
        self.settings = {"backbone": "efficientnet-lite0", "image_size": 32, "input_size": 32, "threads": 1}
        self.truth, random = {}, np.random.default_rng(0)
        distance = np.hypot(*np.mgrid[-16:16, -16:16])[..., None]
        for kind, (name, colour) in enumerate(COLOURS.items()):
            paths = [self.pool / f"site {2 + 8 * (n % 2)}" / f"{kind}{n:02}.png" for n in range(40)]
            paths += [self.labeled / name / f"{n}.png" for n in range(4) if kind < 3]
            for path in paths:
                pixels = np.where(distance < random.uniform(11, 15), colour, 250) + random.normal(
                    0, 4, (32, 32, 3)
                )
                path.parent.mkdir(parents=True, exist_ok=True)
                Image.fromarray(pixels.clip(0, 255).astype(np.uint8)).save(path)
                self.truth[str(path)] = name
        self.copies = [self.of("red")[0], *(str(self.pool / "site 11" / name) for name in ("a.png", "b.png"))]
        (self.pool / "site 11").mkdir()
        for path in self.copies[1:]:
            self.truth[shutil.copy(self.copies[0], path)] = "red"

    def of(self, colour):
        """The pool's paths."""
        return [
            path for path, name in self.truth.items() if name == colour and path.startswith(str(self.pool))
        ]

    def say(self, paths, classes=("red", "green", "blue")):
        return {path: self.truth[path] if self.truth[path] in classes else "unknown" for path in paths}


@pytest.fixture(scope="session")
def photos(tmp_path_factory):
    return Photos(tmp_path_factory.mktemp("photos").resolve())


@pytest.fixture(scope="session")
def bursts(tmp_path_factory):
    """A pool of twelve scenes an hour apart, each of four frames that are named against their times."""
    folder, random = tmp_path_factory.mktemp("bursts").resolve(), np.random.default_rng(0)
    for scene in range(12):
        pixels = random.uniform(0, 250, (4, 4, 3)).repeat(8, 0).repeat(8, 1)
        for frame in range(4):
            exif = Image.Exif()
            taken = f"2026:05:01 {scene:02}:00:{9 - frame:02}"
            exif[ExifTags.IFD.Exif] = {ExifTags.Base.DateTimeOriginal: taken}
            image = Image.fromarray((pixels + random.uniform(0, 3, pixels.shape)).astype(np.uint8))
            image.save(folder / f"{scene:02}-{frame}.png", exif=exif)
    return folder


@pytest.fixture(scope="session")
def siglip(tmp_path_factory):
    return write_siglip(tmp_path_factory.mktemp("siglip"))


@pytest.fixture
def no_download(monkeypatch):
    """A computer without the model for words, and without a network. The list grows with each attempt."""
    attempts = []

    def download():
        attempts.append(True)
        raise ToorError("There is no network.")

    monkeypatch.setattr(siglip_files, "download", download)
    monkeypatch.setattr(siglip_files, "is_at_hand", bool)
    return attempts


@pytest.fixture
def answers(tmp_path):
    return tmp_path / "answers.csv"


@pytest.fixture
def open_project(photos, answers):
    def open_it(**changes):
        parts = {"labeled": photos.labeled, "unlabeled": photos.pool, "answers": answers}
        return Project(**parts | photos.settings | changes)

    return open_it


@pytest.fixture
def with_boxes(monkeypatch):
    """As if the pool's subjects had been found at the lower left, and the others in the middle."""
    box = {"pool": (0.0, 0.75, 0.125, 1.0), "labeled": (0.4, 0.4, 0.6, 0.6)}

    def boxes(embedded):
        return {part: np.tile(box[part], (len(embedded.embeddings[part]), 1)) for part in box}

    monkeypatch.setattr(EmbeddedTask, "boxes", property(boxes))


@pytest.fixture
def saved(answers):
    """The answers as another program finds them in the file."""

    def read():
        with answers.open(encoding="utf-8-sig", newline="") as file:
            return {row["path"]: row["label"] for row in csv.DictReader(file)}

    return read


@pytest.fixture
def serve(photos, answers):
    """Serves the page from this process. `opening` is called before the project is opened, and may block."""
    running = []

    def start(opening=None, **changes):
        parts = {"labeled": photos.labeled, "unlabeled": photos.pool, "answers": answers}
        settings = checked_settings(Settings.from_mapping(parts | photos.settings | changes))
        session = Session()
        server = PageServer(session, 0)

        def run():
            with contextlib.suppress(ToorError):
                session.open(lambda: (opening and opening()) or open_workspace(settings))
                session.keep_ranking()

        thread = threading.Thread(target=run)
        thread.start()
        running.append((session, server, thread))
        while not opening and session.shown is None:
            thread.join(0.01)
            assert thread.is_alive() and not session.problem, session.problem
        return server

    yield start
    for session, server, thread in running:
        session.stop()
        thread.join()
        server.close()

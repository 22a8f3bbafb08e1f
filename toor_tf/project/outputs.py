"""What a project has sorted and trained, and whether that still matches its answers."""

import contextlib
import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.project.answers import Answers
from toor_tf.project.remembered import home_of, place_of, place_record
from toor_tf.storage import atomic

OUTDATED_FILE, REPORT_FILE = "OUTDATED.txt", "report.html"
_BANNERS = (
    b'id="outdated" hidden>',
    b'id="outdated">',
)  # As the report has it, when it is current and when not.


class Output(NamedTuple):
    kind: str  # "sort" or "model".
    path: Path  # The sorted folder, or the run folder.
    options: dict[str, Any]  # For a model: the path of its export and its classes' keys.
    outdated: str  # Why it no longer matches the project. Empty if it does.


class State(NamedTuple):
    """Digests of what an output is made from."""

    answers: str
    images: str | None  # None where that is not known, like the next.
    words: str | None = ""


def check_is_no_input(folder: Path, settings: Settings) -> None:
    """For a resolved folder that is to be sorted into."""
    for flag, source in settings.flag_values():
        if flag in ("labeled", "unlabeled", "validation", "test") and Path(source).is_dir():
            if folder.is_relative_to(Path(source).resolve()):
                raise ToorError(
                    f"{folder} is inside --{flag}, so the copies would be read too. Give another folder."
                )
            if Path(source).resolve().is_relative_to(folder):
                raise ToorError(f"{folder} holds --{flag}, whose files are originals. Give another folder.")


class Outputs:
    def __init__(self, answers: Answers) -> None:
        self._answers, self._store, catalogue = answers, answers.store, answers.catalogue
        self._home = home_of(answers.path or "_")
        labeled = sorted(zip(catalogue.photos[catalogue.pool_size :].tolist(), catalogue.labels, strict=True))
        content = np.sort(catalogue.photos[: catalogue.pool_size]).tobytes() + ascii(labeled).encode()
        self._images = hashlib.sha256(content).hexdigest()[:16] if len(catalogue) else None

    def state(self) -> State:
        return State(self._answers.digest(), self._images, self._answers.words_digest())

    def _records(self) -> dict[Path, tuple[int, dict[str, Any]]]:
        stored = self._store.run("SELECT rowid, record FROM outputs ORDER BY made_at DESC")
        records = [(number, json.loads(record)) for number, record in stored]
        return {Path(place_of(record["place"], self._home)): (number, record) for number, record in records}

    def record(self, kind: str, path: Path, state: State, moment: int | None = None, **options: Any) -> None:
        place = place_record(path, self._home)
        if "export" in options:
            options["export"] = place_record(options["export"], self._home)
        record = json.dumps({"kind": kind, "place": place, "state": state, "options": options})
        with self._store.transaction():
            if earlier := self._records().get(Path(place[0])):
                self._store.run("DELETE FROM outputs WHERE rowid = ?", earlier[0])
            self._store.run("INSERT INTO outputs VALUES (?, ?)", moment or self._store.next_moment(), record)
        self.mark_runs()

    def all(self) -> list[Output]:
        """Those that still exist, the newest first."""
        records, outputs = self._records(), []
        now = self.state() if records else None
        for path, (_, record) in records.items():
            then, options, outdated = State(*record["state"]), record["options"], ""
            assert now
            if then.answers != now.answers:
                outdated = "Answers were given or changed after it was made."
            elif then.images and now.images and then.images != now.images:
                outdated = "Images were added, removed or labeled otherwise after it was made."
            elif then.words not in (None, now.words):
                outdated = "The words that teach the classes changed after it was made."
            if "export" in options:
                options["export"] = place_of(options["export"], self._home)
            if path.is_dir():
                outputs.append(Output(record["kind"], path, options, outdated))
        return outputs

    def mark_runs(self, *_: object) -> None:
        """A run folder is read without us, so it and its report get a notice while they are outdated."""
        for output in self.all() if self._store.is_lasting else ():
            notice, report = output.path / OUTDATED_FILE, output.path / REPORT_FILE
            if output.kind != "model" or notice.exists() == bool(output.outdated):
                continue
            with contextlib.suppress(OSError):  # It may be read-only, and an answer must not fail for that.
                if report.exists():
                    old, new = _BANNERS if output.outdated else _BANNERS[::-1]
                    with atomic.replacing(report) as partial:
                        partial.write_bytes(report.read_bytes().replace(old, new, 1))
                if output.outdated:
                    atomic.write_text(notice, f"This run is outdated. {output.outdated} Train again.\n")
                else:
                    notice.unlink()

"""A project's round of checks: drawing it, going through it, and the table of counts that it gives."""

import threading
from typing import Any

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.labeling.answers import Answers
from toor_tf.labeling.answers_file import saving
from toor_tf.labeling.checks import FrozenChecks, draw_checks, load_checks, pool_digest, save_checks
from toor_tf.labeling.counting import Count, count_class
from toor_tf.labeling.journal import moment_of
from toor_tf.labeling.labels import Labels
from toor_tf.labeling.notes import read_note, write_note
from toor_tf.labeling.parts import Parts
from toor_tf.labeling.ranking import Ranking

COLUMNS = (
    *("part", "class", "found", "distinct", "estimate", "low", "high", "checked", "checks", "images"),
    *("precision", "precision_low", "precision_high", "recall", "recall_low", "recall_high", "found_at_draw"),
)


class Checking:
    def __init__(self, answers: Answers, digests: np.ndarray, copies: np.ndarray, seed: int) -> None:
        self._copies = copies
        self._answers, self._digest, self._seed = answers, pool_digest(digests), seed
        self._plan_path = answers.file.folder / "checks.npz"
        self._skipped_path = answers.file.folder / "skipped_checks.json"
        self._turn = threading.Lock()
        self._loaded: tuple[int, FrozenChecks | None] = (0, None)

    @property
    def frozen(self) -> FrozenChecks | None:
        """The present round, which another command may have drawn. None before the first draw."""
        with self._turn:
            written = self._plan_path.stat().st_mtime_ns if self._plan_path.exists() else 0
            if written != self._loaded[0]:
                self._loaded = (written, load_checks(self._plan_path, self._digest))
            return self._loaded[1]

    @property
    def skipped(self) -> list[int]:
        """The images that a person could not tell."""
        return read_note(self._skipped_path)

    def draw(self, ranking: Ranking) -> FrozenChecks:
        """Begins a new round, on this ranking. The checks so far stay as ordinary answers."""
        if not ranking.solution:
            raise ToorError("There is no class to count yet. Answer some images with a class first.")
        moment = moment_of(self._answers.file.sheet.stamp)
        verdicts, membership = ranking.solution.pool.answer, ranking.solution.membership
        frozen = draw_checks(
            ranking.labels, verdicts, membership, moment=moment, digest=self._digest, seed=self._seed
        )
        with self._turn, saving(self._plan_path):
            save_checks(self._plan_path, frozen)
            self._skipped_path.unlink(missing_ok=True)
            self._loaded = (self._plan_path.stat().st_mtime_ns, frozen)
        return frozen

    def set_skipped(self, image: int, skipped: bool) -> None:
        with self._answers.locked():
            copies = set(np.flatnonzero(self._copies == self._copies[image]).tolist())
            write_note(
                self._skipped_path, sorted({*self.skipped} | copies if skipped else {*self.skipped} - copies)
            )

    def num_done(self, labels: Labels) -> int:
        return frozen.rows_done(labels, self.skipped) if (frozen := self.frozen) else 0

    def next_images(self, labels: Labels) -> list[int]:
        """The images that are still to be checked, in their order. Exact copies are listed once."""
        if not (frozen := self.frozen):
            return []
        images = frozen.plan.images[frozen.open_rows(labels, self.skipped)]
        return images[np.sort(np.unique(self._copies[images], return_index=True)[1])].tolist()

    def table(self, ranking: Ranking, parts: Parts) -> dict[str, list[Any]]:
        """A row for each part and class, as a list for each of COLUMNS."""
        labels, frozen, skipped = ranking.labels, self.frozen, self.skipped
        sizes = parts.tally(np.ones(len(ranking.found), bool)).tolist()
        rows = {}
        for label, name in enumerate(labels.classes):
            is_found = ranking.found == label
            found, distinct = (
                parts.tally(is_found).tolist(),
                _distinct(parts, is_found, self._copies).tolist(),
            )
            for part, count in enumerate(count_class(label, labels, parts, frozen, skipped)):
                row = {"part": parts.names[part], "class": name, "images": sizes[part]}
                rows[part, label] = row | {"found": found[part], "distinct": distinct[part]} | _cells(count)
        return {column: [rows[key][column] for key in sorted(rows)] for column in COLUMNS}


def _cells(count: Count) -> dict[str, Any]:
    cells = count._asdict()
    for rate in ("precision", "recall"):
        cells[rate], cells[f"{rate}_low"], cells[f"{rate}_high"] = cells[rate] or (None, None, None)
    return cells


def _distinct(parts: Parts, chosen: np.ndarray, copies: np.ndarray) -> np.ndarray:
    """How many different images the mask picks in each part."""
    chosen = chosen & (parts.numbers >= 0)
    pairs = np.unique(parts.numbers[chosen].astype(np.int64) * len(copies) + copies[chosen])
    return np.bincount(pairs // len(copies), minlength=len(parts.names))

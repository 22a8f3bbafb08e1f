"""The project's record of its answers file: every row, bound to its photo. Changes go to both."""

import collections
import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from toor_tf.project import answers_file
from toor_tf.project.answers_file import Form
from toor_tf.project.catalogue import NO_PHOTO, Catalogue
from toor_tf.project.class_names import NONE_OF_THEM
from toor_tf.project.store import NotSaved, Store, project_folder
from toor_tf.storage.spreadsheet import as_written


class Row(NamedTuple):
    line: str  # As the project writes it.
    path: str
    text: str  # The label, as the file has it.
    fingerprint: str = ""
    photo: int = NO_PHOTO  # A row with a label and no photo is set aside.
    label: str | None = None  # A class, NONE_OF_THEM, or None if the row gives no answer.
    given_at: int = 0


class Answer(NamedTuple):
    label: str
    given_at: int


Changes = Mapping[int, Answer | None]  # By photo. None takes the answer away.


class Rows:
    """Changes belong in a transaction.

    Attributes:
        elsewhere: The path and the fingerprint of photos that have no image here and no row yet.
        unknown: How the file spells NONE_OF_THEM.
    """

    def __init__(self, path: Path | None, store: Store, catalogue: Catalogue) -> None:
        self.path, self._store, self._catalogue = path, store, catalogue
        self.elsewhere: dict[int, tuple[str, str]] = {}
        self.unknown = "unknown"
        self._signature: tuple[int, ...] | None = None

    def load(self) -> None:
        self.form = Form(**self._store.fact("form", {}))
        # The digest of the file, while that is not as the project would write it.
        self._foreign: str = self._store.fact("foreign", "")
        stored = self._store.run("SELECT * FROM rows ORDER BY position")
        self._index({position: Row(*cells) for position, *cells in stored})
        self._signature = None

    def _index(self, rows: dict[int, Row]) -> None:
        self.rows, self._positions = rows, collections.defaultdict[int, list[int]](list)
        for position, row in rows.items():
            if row.photo:
                self._positions[row.photo].append(position)

    def row_of(self, photo: int) -> Row | None:
        """Of two rows about one photo, the later counts."""
        return self.rows[positions[-1]] if (positions := self._positions.get(photo)) else None

    def answer_of(self, photo: int) -> Answer | None:
        return Answer(row.label, row.given_at) if (row := self.row_of(photo)) and row.label else None

    def bound(self) -> dict[int, Row]:
        """The row that counts, for each photo that has one."""
        return {row.photo: row for row in self.rows.values() if row.photo}

    def set_aside(self) -> list[Row]:
        return [row for row in self.rows.values() if row.label and not row.photo]

    def _text(self) -> str:
        return self.form.head() + "".join([row.line for row in self.rows.values()])

    def _edited(self, row: Row, **cells: str) -> Row:
        row = row._replace(**cells)  # type: ignore[arg-type]
        return row._replace(
            line=self.form.line(row.path, row.text, row.fingerprint, self.form.cells(row.line))
        )

    def _spelled(self, label: str | None) -> str:
        return self.unknown if label == NONE_OF_THEM else label or ""

    def _new_row(self, photo: int, image: int) -> Row:
        if image < 0:
            path, fingerprint = self.elsewhere[photo]
        else:
            path, fingerprint = (
                as_written(self._catalogue.location(image)),
                self._catalogue.fingerprints.text(image),
            )
        return Row("", path, "", fingerprint, photo)

    def _put(self, rows: Mapping[int, Row | None]) -> None:
        for position, row in rows.items():
            if (before := self.rows.get(position)) and before.photo and not (row and row.photo):
                self._positions[before.photo].remove(position)
            if row and row.photo and not (before and before.photo):
                self._positions[row.photo] = sorted([*self._positions[row.photo], position])
            if row:
                self.rows[position] = row
            else:
                del self.rows[position]
        self._store.run_for_each("DELETE FROM rows WHERE position = ?", zip(rows))
        kept = ((position, *row) for position, row in rows.items() if row)
        self._store.run_for_each("INSERT INTO rows VALUES (?, ?, ?, ?, ?, ?, ?, ?)", kept)

    def change(self, changes: Changes, images: Mapping[int, int], *, may_write: bool = True) -> None:
        """Saves answers. A photo without a row gets one with the path of its entry in `images`.

        Without `may_write`, a file that only its user has written stays as it is.

        Raises:
            NotSaved: If the file could not be written.
        """
        moment = self._store.next_moment()
        history = [(moment, photo, (was := self.answer_of(photo)) and was.label) for photo in changes]
        self._store.run_for_each("INSERT INTO history VALUES (?, ?, ?)", history)
        writes = bool(self.path) and (may_write or bool(self.form.saved_at))
        new_lines = self._apply(changes, images, writes)
        if writes and may_write:
            self.write(moment, new_lines)
        elif writes:
            self._write_if_possible()

    def _apply(self, changes: Changes, images: Mapping[int, int], writes: bool) -> str | None:
        """Returns the new rows' lines, or None if rows have changed too."""
        edits: dict[int, Row | None] = {}
        added, end = [], next(reversed(self.rows), -1) + 1
        for photo, answer in changes.items():
            for position in self._positions.get(photo, ()):
                edits[position] = self._answered(self.rows[position], answer, writes)
            if answer and not self._positions.get(photo):
                added.append(self._answered(self._new_row(photo, images.get(photo, -1)), answer, writes=True))
        self._put(edits | dict(enumerate(added, end)))
        return None if edits else "".join(row.line for row in added if row)

    def _answered(self, row: Row, answer: Answer | None, writes: bool) -> Row | None:
        if answer:
            row = row._replace(label=answer.label, given_at=answer.given_at)
            return self._edited(row, text=self._spelled(answer.label)) if writes else row
        row = row._replace(photo=NO_PHOTO, label=None)
        if not writes:
            return row
        return self._edited(row, text="", fingerprint="") if self.form.has_notes(row.line) else None

    def write(self, moment: int, new_lines: str | None = None) -> None:
        """Brings the file up to date: by adding `new_lines` if that is all it lacks, and else whole."""
        assert self.path
        if not self._store.is_lasting:
            raise NotSaved(f"Not saved: {project_folder(self.path)} can't be written. Check its permissions.")
        if not self.form.is_plain:
            raise NotSaved(
                f"Not saved: {self.path} is no plain CSV file of paths and labels. To "
                "go on from it, add a second --answers with a new file's name."
            )
        is_ours = bool(self.form.saved_at) and not self._foreign
        self._keep(self.form.saved(moment), "")
        if not (is_ours and new_lines and answers_file.append(self.path, self.form.head(), new_lines)):
            self._respell()
            answers_file.write_whole(self.path, self._text())
        self._signature = answers_file.signature(self.path)

    def _respell(self) -> None:
        """A row may say Daisy for daisy, or a name that its class has lost since."""
        self._put(
            {
                position: self._edited(row, text=text)
                for position, row in self.rows.items()
                if row.label != row.text
                and row.fingerprint
                and (text := self._spelled(row.label)) != row.text
            }
        )

    def _keep(self, form: Form, foreign: str) -> None:
        self.form, self._foreign = form, foreign
        self._store.set_fact("form", dataclasses.asdict(form))
        self._store.set_fact("foreign", foreign)

    def _write_if_possible(self) -> None:
        """The record is right without it, and a spreadsheet may have locked the file."""
        form, foreign = self.form, self._foreign
        try:
            self.write(self._store.next_moment())
        except NotSaved:
            self._keep(form, foreign or "unwritten")

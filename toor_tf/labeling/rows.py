"""Keeps the answers file and the project's record of it equal.

The database has every row of the file, bound to its photo. When the file changes, only the rows that differ
are looked at, so a row that nobody edits keeps its photo and its meaning. The record also shows when the file
was cut short, or when a spreadsheet has saved an older copy over it.
"""

import collections
import dataclasses
import hashlib
import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from toor_tf.inputs.files.labels import clean_label
from toor_tf.inputs.sources.options import FileOptions
from toor_tf.labeling import answers_file
from toor_tf.labeling.answers_file import Entry, Form, bare
from toor_tf.labeling.catalogue import NO_PHOTO, Catalogue, Fingerprints, identify
from toor_tf.labeling.class_names import NONE_OF_THEM
from toor_tf.labeling.matching import Matcher
from toor_tf.labeling.store import NotSaved, Store, project_folder
from toor_tf.storage.spreadsheet import as_written

_LOG = logging.getLogger(__name__)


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
# From the entries that are new, and the names that need no second look, to what each of their labels means.
Interpret = Callable[[Sequence[Entry], Collection[str]], Mapping[str, str]]


class Rows:
    """Everything but `has_changed` belongs in a transaction.

    Attributes:
        elsewhere: The path and the fingerprint of photos that have no image here and no row yet.
        unknown: How the file spells NONE_OF_THEM.
        notice: What a person should know about the last change that another program made.
    """

    def __init__(self, path: Path | None, store: Store, catalogue: Catalogue, options: FileOptions) -> None:
        self.path, self._store, self._catalogue, self._options = path, store, catalogue, options
        self.elsewhere: dict[int, tuple[str, str]] = {}
        self.unknown, self.notice = "unknown", ""
        self._signature: tuple[int, ...] | None = None
        self._last_unstamped: int | None = None  # The moment at which the file was last seen without a stamp.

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

    # Writing.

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

    # Reading.

    def has_changed(self) -> bool:
        return bool(self.path) and answers_file.signature(self.path or Path()) != self._signature

    def refresh(self, interpret: Interpret, revise: Callable[[], None]) -> None:
        """Takes in what another program has done to the file. `revise` is called before any row changes.

        Raises:
            ToorError: If the file can't be read. It is then left as it is.
        """
        if not (self.path and self.has_changed()):
            return
        signature, content = answers_file.read_settled(self.path)
        reading = repr((self._options.encoding, self._options.columns, self._options.blank_labels))
        digest = hashlib.sha256(content + reading.encode()).hexdigest()
        ours = answers_file.encoded(self._text()) if self.form.saved_at else None
        if digest != self._foreign and (self._foreign or content != ours):
            revise()
            self._signature = signature
            if not bare(content).strip() or (ours and not self._foreign and self._is_cut(content, ours)):
                self._put_back(content)
                return
            matcher, options = self._matcher(), self._options
            form, entries = answers_file.read_answers(
                self.path, matcher.is_image, options.encoding, options.columns, matcher.pool_location
            )
            if self.form.saved_at and self.bound() and not any(entry.path for entry in entries):
                self._put_back(content)
                return
            self.take(form, entries, interpret, digest)
        else:
            self._signature = signature

    def _is_cut(self, content: bytes, ours: bytes) -> bool:
        """A file that lacks just its last row has been edited, and one that lacks more was cut short."""
        content, ours = bare(content), bare(ours)
        last = bare(next(reversed(self.rows.values())).line.encode()) if self.rows else b""
        return ours.startswith(content) and ours[len(content) :] not in (
            b"",
            last,
            last + b"\n",
            b"\n" + last,
        )

    def _put_back(self, content: bytes) -> None:
        assert self.path
        if lost := len(self.bound()) - max(bare(content).count(b"\n") - 1 - len(self.form.titles), 0):
            self._tell(
                f"{self.path.name} was missing, emptied or cut short, so {max(lost, 1):,} answer(s) were put "
                "back. To take answers back, clear their labels. To begin afresh, delete that file and the "
                f"folder {project_folder(self.path).name} beside it."
            )
        self._write_if_possible()

    def _tell(self, notice: str) -> None:
        self.notice = notice
        _LOG.warning("%s", notice)

    def _matcher(self) -> Matcher:
        return Matcher(self.path.parent if self.path else Path(), self._catalogue)

    def take(
        self,
        form: Form,
        entries: Sequence[Entry],
        interpret: Interpret,
        digest: str = "",
        *,
        moments: Mapping[str, int] | None = None,
        may_be_renamed: bool = False,
    ) -> None:
        """Makes `entries` the rows. `moments` and `may_be_renamed` are for an earlier release's file."""
        before, now = self.bound(), self._store.next_moment()
        missed = self._missed_by(form)
        blanks = set(map(clean_label, self._options.blank_labels or ()))
        entries = [entry._replace(text="") if entry.text in blanks else entry for entry in entries]
        rows = self._unchanged(entries)
        new = [entry for entry, row in zip(entries, rows, strict=True) if entry.text and not row]
        is_ahead = (
            form.saved_at > self.form.saved_at
        )  # Another project wrote it, or a command that was killed.
        trusted = {entry.text for entry in new} if is_ahead else set(filter(None, missed.values()))
        meanings, fingerprints = interpret(new, trusted), self._fingerprints(new, rows, form, may_be_renamed)
        known = sorted(set(fingerprints.values()))
        photos = dict(zip(known, identify(self._store, Fingerprints.parse(known)).tolist(), strict=True))

        taken = {}
        for position, (entry, row) in enumerate(zip(entries, rows, strict=True)):
            if not row and entry.text:
                fingerprint, label = fingerprints.get(entry, ""), meanings[entry.text]
                photo = photos.get(fingerprint, NO_PHOTO)
                given_at = now if moments is None else moments.get(entry.path, 0)
                if photo in before and before[photo].label == label:
                    given_at = before[photo].given_at
                row = Row("", entry.path, entry.text, fingerprint, photo, label, given_at)
            row = row or Row("", entry.path, "")
            text = row.text or next(iter(entry.cells[form.columns[1] :]), "")
            taken[position] = row._replace(line=form.line(row.path, text, row.fingerprint, entry.cells))
        was_ours = bool(self.form.saved_at)
        self._store.run("DELETE FROM rows")
        self._index({})
        self._keep(form, digest)
        self._put(taken)
        self._last_unstamped = self._last_unstamped if was_ours or form.saved_at else now
        restored = self._restore(missed, before)
        if not restored and (gone := before.keys() - self.bound().keys()):
            self._tell(f"{len(gone):,} answer(s) were taken out of {self.path and self.path.name}.")
        if self.path and (form.saved_at or restored):
            self._write_if_possible()

    def _missed_by(self, form: Form) -> dict[int, str | None]:
        """For an older copy: the photos whose answers have changed since, with their labels then.

        A file without a stamp is an older copy only if this command began from one. Otherwise somebody has
        put other answers here on purpose.
        """
        since = form.saved_at or self._last_unstamped
        if since is None or since >= self.form.saved_at:
            return {}
        return dict(
            self._store.run("SELECT photo, was FROM history WHERE moment > ? ORDER BY rowid DESC", since)
        )

    def _restore(self, missed: Mapping[int, str | None], before: Mapping[int, Row]) -> bool:
        """Puts back the newer answers that an older copy lacks, unless its row was edited."""
        lost: dict[int, Answer | None] = {}
        for photo, was in missed.items():
            in_copy, newer = (answer := self.answer_of(photo)) and answer.label, before.get(photo)
            if in_copy == was and was != (newer and newer.label):
                lost[photo] = Answer(newer.label, newer.given_at) if newer and newer.label else None
        if lost:
            self.elsewhere |= {
                photo: (before[photo].path, before[photo].fingerprint) for photo in lost if lost[photo]
            }
            self._apply(lost, {}, writes=True)
            self._tell(
                f"Another program saved an older copy of {self.path and self.path.name}. Its edits were "
                f"kept, and the {len(lost):,} newer answer(s) that it lacked were put back."
            )
        return bool(lost)

    def _unchanged(self, entries: Sequence[Entry]) -> list[Row | None]:
        """For each entry, the row that it was before, if nobody has edited it."""
        earlier = collections.defaultdict(list)
        for row in self.rows.values():
            if row.text:
                earlier[row.path, row.text].append(row)
        rows: list[Row | None] = []
        for entry in entries:
            alike = earlier.get((entry.path, entry.text), [])
            rows.append(next((row for row in alike if entry.fingerprint in ("", row.fingerprint)), None))
            if rows[-1]:
                alike.remove(rows[-1])
        return rows

    def _fingerprints(
        self, new: Sequence[Entry], unchanged: Sequence[Row | None], form: Form, may_be_renamed: bool
    ) -> dict[Entry, str]:
        """The photos of new and edited rows.

        A row's fingerprint decides, unless its path has been changed to another image's. One without a
        fingerprint means what lies at its path, or else the photo that it was bound to before the edit.
        """
        matcher, bound = self._matcher(), [row for row in self.rows.values() if row.photo]
        is_current = form.saved_at == self.form.saved_at
        paths = {row.fingerprint: row.path for row in bound} if is_current else {}
        found = {
            entry: entry.fingerprint
            for entry in new
            if entry.fingerprint
            and (
                paths.get(entry.fingerprint, entry.path) == entry.path or matcher.image_at(entry.path) is None
            )
        }
        earlier = {row.path: row.fingerprint for row in set(bound) - set(unchanged)}
        for entry in new:
            if entry not in found and entry.path in earlier and matcher.image_at(entry.path) is None:
                found[entry] = earlier[entry.path]
        rest = [entry for entry in new if entry not in found]
        by_path = matcher.fingerprints({entry.path for entry in rest}, may_be_renamed=may_be_renamed)
        return found | {entry: by_path[entry.path] for entry in rest if entry.path in by_path}

    def follow_photos(self, revise: Callable[[], None]) -> None:
        """Binds rows that were set aside if their photos are back, and gives moved photos new paths."""
        catalogue, matcher, edits = self._catalogue, self._matcher(), dict[int, Row | None]()
        # A file that is younger than the answer can't be the photo that was answered.
        waiting = {row.path: row.given_at or self.form.saved_at for row in self.set_aside()}
        settled = catalogue.images_of(list(self.bound()) if waiting else [])
        if found := matcher.fingerprints(waiting, moments=waiting, settled=settled[settled >= 0].tolist()):
            photos = dict(
                zip(found, identify(self._store, Fingerprints.parse([*found.values()])).tolist(), strict=True)
            )
            for position, row in self.rows.items():
                if row.label and not row.photo and row.path in found:
                    edits[position] = self._edited(row, fingerprint=found[row.path])._replace(
                        photo=photos[row.path]
                    )
        if self.form.saved_at:
            rows = {position: row for position, row in (self.rows | edits).items() if row and row.photo}
            images = catalogue.images_of([row.photo for row in rows.values()]).tolist()
            for (position, row), image in zip(rows.items(), images, strict=True):
                there = matcher.image_at(row.path) if image >= 0 else None
                if image >= 0 and (there is None or catalogue.photos[there] != row.photo):
                    path, fingerprint = (
                        as_written(catalogue.location(image)),
                        catalogue.fingerprints.text(image),
                    )
                    edits[position] = self._edited(row, path=path, fingerprint=fingerprint)
        if edits:
            revise()
            self._put(edits)
            if self.form.saved_at:
                self._write_if_possible()

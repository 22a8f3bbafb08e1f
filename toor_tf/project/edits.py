"""Takes in what people and other programs have done to the answers file.

Only the rows that differ from the record are looked at, so a row that nobody edits keeps its photo and its
meaning. The record also shows when the file was cut short, or when a spreadsheet has saved an older copy.
"""

import collections
import hashlib
import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path

from toor_tf.inputs.files.labels import clean_label
from toor_tf.inputs.sources.options import FileOptions
from toor_tf.project import answers_file
from toor_tf.project.answers_file import Entry, Form, bare
from toor_tf.project.catalogue import NO_PHOTO, Catalogue, Fingerprints, identify
from toor_tf.project.class_names import NONE_OF_THEM
from toor_tf.project.matching import Age, Matcher
from toor_tf.project.rows import Answer, Row, Rows
from toor_tf.project.store import Store, project_folder
from toor_tf.storage.spreadsheet import as_written

_LOG = logging.getLogger(__name__)
_NEVER = -1  # In place of the moment of a row that fitted several images. No file is that old.

# From the entries that are new, and the names that need no second look, to what each of their labels means.
Interpret = Callable[[Sequence[Entry], Collection[str]], Mapping[str, str]]


class EditedRows(Rows):
    """Everything but `has_changed` belongs in a transaction.

    Attributes:
        notice: What a person should know about the last change that another program made.
    """

    def __init__(self, path: Path | None, store: Store, catalogue: Catalogue, options: FileOptions) -> None:
        super().__init__(path, store, catalogue)
        self._options, self.notice = options, ""
        self._last_unstamped: int | None = None  # The moment at which the file was last seen without a stamp.

    def _tell(self, notice: str) -> None:
        self.notice = notice
        _LOG.warning("%s", notice)

    def _matcher(self) -> Matcher:
        return Matcher(self.path.parent if self.path else Path(), self._catalogue)

    def _photos_of(self, fingerprints: Collection[str]) -> dict[str, int]:
        known = sorted(set(fingerprints))
        return dict(zip(known, identify(self._store, Fingerprints.parse(known)).tolist(), strict=True))

    def has_changed(self) -> bool:
        return self.path is not None and answers_file.signature(self.path) != self._signature

    def refresh(self, interpret: Interpret, revise: Callable[[], None]) -> None:
        """`revise` is called before any row changes.

        Raises:
            ToorError: If the file can't be read. It is then left as it is.
        """
        if not (self.path and self.has_changed()):
            return
        self._signature, content = answers_file.read_settled(self.path)
        matcher, options = self._matcher(), self._options
        digest = hashlib.sha256(
            content + repr((options.encoding, options.columns, options.blank_labels)).encode()
        )
        ours = answers_file.encoded(self._text()) if self.form.saved_at and not self._foreign else None
        if digest.hexdigest() == self._foreign or content == ours:
            return
        revise()
        if not bare(content).strip() or (ours and self._is_cut(content, ours)):
            self._put_back(len(self.bound()) - max(bare(content).count(b"\n") - 1 - len(self.form.titles), 0))
            return
        form, entries = answers_file.read_answers(
            self.path, matcher.is_image, options.encoding, options.columns, matcher.pool_location
        )
        if self._is_kept_here() and self.bound() and not any(entry.path for entry in entries):
            self._put_back(len(self.bound()))
            return
        whole = self._whole_rows(form, entries, ends_a_line=bare(content).endswith((b"\n", b"\r")))
        lost = [Entry(0, (), row.path, row.text, row.fingerprint) for row in list(self.rows.values())[whole:]]
        self.take(form, [*entries[:whole], *lost] if lost else entries, interpret, digest.hexdigest())
        if lost:
            self._put_back(sum(bool(entry.text) for entry in lost))

    # A file that was cut short. One that lacks just its last row has been edited.

    def _is_kept_here(self) -> bool:
        """Otherwise it is only an input of runs, which its user may well write again with fewer rows."""
        return bool(self.form.saved_at or self._store.fact("is_live"))

    def _is_cut(self, content: bytes, ours: bytes) -> bool:
        """By its bytes, which also tells where what is left can't be read."""
        content, ours = bare(content), bare(ours)
        last = bare(next(reversed(self.rows.values())).line.encode()) if self.rows else b""
        return ours.startswith(content) and ours[len(content) :] not in (
            b"",
            last,
            last + b"\n",
            b"\n" + last,
        )

    def _whole_rows(self, form: Form, entries: Sequence[Entry], *, ends_a_line: bool) -> int:
        """By its rows: how many are left of a file that was cut, and else the number of rows on record."""
        stored, given = [(row.path, row.text) for row in self.rows.values()], [each[2:4] for each in entries]
        if not 0 < len(given) <= len(stored) or given[:-1] != stored[: len(given) - 1]:
            return len(stored)
        (path, text), was, missing = given[-1], stored[len(given) - 1], len(stored) - len(given)
        if (path, text) == was:
            is_cut = missing > 1 and form.saved_at == self.form.saved_at and self._is_kept_here()
            return len(given) if is_cut else len(stored)
        is_cut = (
            not ends_a_line and was[0].startswith(path) and was[1].startswith(text) and bool(text or missing)
        )
        return len(given) - 1 if is_cut else len(stored)

    def _put_back(self, lost: int) -> None:
        assert self.path
        if self.bound():
            self._tell(
                f"{self.path.name} was missing, emptied or cut short, so {max(lost, 1):,} answer(s) were put "
                "back. To take answers back, clear their labels. To begin afresh, delete that file and the "
                f"folder {project_folder(self.path).name} beside it."
            )
        self._write_if_possible()

    # New and edited rows.

    def take(
        self,
        form: Form,
        entries: Sequence[Entry],
        interpret: Interpret,
        digest: str = "",
        *,
        moments: Mapping[str, int] | None = None,
        known: Mapping[str, str] | None = None,
    ) -> None:
        """Makes `entries` the rows. A migration gives each path's moment, and its `known` fingerprint."""
        before, now, missed = self.bound(), self._store.next_moment(), self._missed_by(form)
        blanks = set(map(clean_label, self._options.blank_labels or ()))
        entries = [entry._replace(text="") if entry.text in blanks else entry for entry in entries]
        rows, matcher = self._unchanged(entries), self._matcher()
        new = [entry for entry, row in zip(entries, rows, strict=True) if entry.text and not row]
        # A later stamp is another project's, or that of a command which was killed.
        is_ahead = form.saved_at > self.form.saved_at
        meanings = interpret(
            new, {entry.text for entry in new} if is_ahead else set(filter(None, missed.values()))
        )
        if known is None:
            fingerprints = self._fingerprints(new, rows, form, meanings, matcher)
        else:
            fingerprints = {entry: known[entry.path] for entry in new if entry.path in known}
        photos = self._photos_of(fingerprints.values())

        taken = {}
        for position, (entry, row) in enumerate(zip(entries, rows, strict=True)):
            if not row and entry.text:
                fingerprint, label = fingerprints.get(entry, ""), meanings[entry.text]
                photo = photos.get(fingerprint, NO_PHOTO)
                given_at = now if moments is None else moments.get(entry.path, 0)
                if photo in before and before[photo].label == label:
                    given_at = before[photo].given_at
                given_at = _NEVER if not photo and entry.path in matcher.ambiguous else given_at
                row = Row("", entry.path, entry.text, fingerprint, photo, label, given_at)
            row = row or Row("", entry.path, "")
            text = row.text or next(iter(entry.cells[form.columns[1] :]), "")
            taken[position] = row._replace(line=form.line(row.path, text, row.fingerprint, entry.cells))
        self._last_unstamped = self._last_unstamped if self.form.saved_at or form.saved_at else now
        self._store.run("DELETE FROM rows")
        self._index({})
        self._keep(form, digest)
        self._put(taken)
        added = self.bound().keys() - before.keys() - missed.keys()  # An older copy must not take these away.
        self._store.run_for_each("INSERT INTO history VALUES (?, ?, NULL)", ((now, photo) for photo in added))

        restored = self._restore(missed, before)
        if not restored and (gone := before.keys() - self.bound().keys()):
            self._tell(f"{len(gone):,} answer(s) were taken out of {self.path and self.path.name}.")
        if self.path and (form.saved_at or restored):
            self._write_if_possible()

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
        self,
        new: Sequence[Entry],
        unchanged: Sequence[Row | None],
        form: Form,
        meanings: Mapping[str, str],
        matcher: Matcher,
    ) -> dict[Entry, str]:
        """The photos of new and edited rows.

        A row's fingerprint decides, unless its path has been changed to another image's. A row without one
        keeps its photo if its label was only respelled or renamed. Otherwise it means what lies at its path.
        """
        bound, found = [row for row in self.rows.values() if row.photo], {}
        # In a copy from before photos moved, a path that differs from the record's is no edit.
        has_present_paths = form.saved_at >= self._store.fact("paths_changed_at", 0)
        paths = {row.fingerprint: row.path for row in (bound if has_present_paths else unchanged) if row}
        for entry in new:
            is_at_its_path = paths.setdefault(entry.fingerprint, entry.path) == entry.path
            if entry.fingerprint and (is_at_its_path or matcher.image_at(entry.path) is None):
                found[entry] = entry.fingerprint
        earlier = {row.path: row for row in set(bound) - set(unchanged)}
        labels = {NONE_OF_THEM, *self._catalogue.labels, *(row.label for row in bound)}
        for entry in new:
            if entry not in found and (row := earlier.get(entry.path)):
                is_same_answer = meanings[entry.text] == row.label or meanings[entry.text] not in labels
                if is_same_answer or matcher.image_at(entry.path) is None:
                    found[entry] = row.fingerprint
        rest = [entry for entry in new if entry not in found]
        by_path = matcher.fingerprints({entry.path for entry in rest})
        return found | {entry: by_path[entry.path] for entry in rest if entry.path in by_path}

    # An older copy.

    def _missed_by(self, form: Form) -> dict[int, str | None]:
        """The photos whose answers have changed since it was saved, with their labels then.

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
        """Puts back the newer answers that it lacks, unless its row was edited."""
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

    # Photos that have moved, or are back.

    def follow_photos(self, revise: Callable[[], None]) -> None:
        matcher = self._matcher()
        back = self._rows_whose_photos_are_back(matcher)
        moved = self._rows_with_new_paths(self.rows | back, matcher) if self.form.saved_at else {}
        if back or moved:
            revise()
            self._put(back | moved)
        if back:
            self._tell(
                f"{len(back):,} answer(s) that were set aside count again, as files are back at their paths."
            )
        if moved:
            self._store.set_fact("paths_changed_at", self._store.next_moment())
        if (back or moved) and self.form.saved_at:
            self._write_if_possible()

    def _rows_whose_photos_are_back(self, matcher: Matcher) -> dict[int, Row]:
        """Such a file is older than its answer, and was on this disk when its row was set aside."""
        migrated_at = self._store.fact("migrated_at", 0)
        moments = {row.path: row.given_at or migrated_at for row in self.set_aside()}
        ages = {path: Age(moment, max(moment, migrated_at)) for path, moment in moments.items()}
        settled = self._catalogue.images_of(list(self.bound()) if ages else [])
        found = matcher.fingerprints(ages, ages=ages, settled=settled[settled >= 0].tolist())
        photos = self._photos_of(found.values()) if found else {}
        return {
            position: self._edited(row, fingerprint=found[row.path])._replace(photo=photos[found[row.path]])
            for position, row in self.rows.items()
            if row.label and not row.photo and row.path in found
        }

    def _rows_with_new_paths(self, rows: Mapping[int, Row], matcher: Matcher) -> dict[int, Row]:
        catalogue, moved = self._catalogue, {}
        images = catalogue.images_of([row.photo for row in rows.values()]).tolist()
        for (position, row), image in zip(rows.items(), images, strict=True):
            if image >= 0 and (
                (there := matcher.image_at(row.path)) is None or catalogue.photos[there] != row.photo
            ):
                path, fingerprint = as_written(catalogue.location(image)), catalogue.fingerprints.text(image)
                moved[position] = self._edited(row, path=path, fingerprint=fingerprint)
        return moved

"""A project's classes and answers, and the changes that a person can make to them."""

import collections
import contextlib
import glob
import hashlib
import itertools
import logging
import numbers
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.inputs.files.labels import clean_label
from toor_tf.inputs.sources.options import FileOptions
from toor_tf.inputs.task import NO_ANSWER, UNKNOWN, WordScores, unknown_word
from toor_tf.project.answers_file import Entry, Form
from toor_tf.project.catalogue import Catalogue, Fingerprints, identify
from toor_tf.project.class_names import NEW, NONE_OF_THEM, NearMiss, checked_words, class_for, meaning
from toor_tf.project.classes import Classes, renamed_folders
from toor_tf.project.edits import EditedRows
from toor_tf.project.labels import Labels, name_digests
from toor_tf.project.rows import Answer, Changes
from toor_tf.project.store import Store
from toor_tf.storage.atomic import PARTIAL_SUFFIX

_LOG = logging.getLogger(__name__)
_MEANT_FROM = 3  # Rows. A name on so many is no slip for another new name that differs by one letter.
_ROWS_NAMED = 5


class _Change(NamedTuple):
    before: Changes
    after: Changes
    take_back_classes: Callable[[], None] | None = None


class Answers:
    """Each change is on the disk before `labels` shows it. Several threads and commands may use it at once.

    Attributes:
        listeners: Are told of the photos whose answers have changed, within the same transaction.
        other_notices: What the opening of the project found, for `notices` to tell.
    """

    def __init__(
        self,
        path: Path | None,
        store: Store,
        catalogue: Catalogue,
        options: FileOptions,
        tested: Iterable[int] = (),
    ) -> None:
        """Nothing is read from the file until `open`. The test set's photos, `tested`, never teach."""
        self.path, self.store, self.catalogue = path, store, catalogue
        self.rows, self.classes = EditedRows(path, store, catalogue, options), Classes(store)
        self.listeners: list[Callable[[list[int]], None]] = []
        self._tested = list(tested)
        self.other_notices: list[str] = []
        self._blanks = set(map(clean_label, options.blank_labels or ()))
        self._earlier: dict[int, Answer] = {}  # From the files before this one, which it overrules.
        self._changes: dict[int, _Change] = {}
        self._change_numbers = itertools.count(1)
        self._revision: int | None = None
        self._labels: Labels | None = None
        self._load_if_revised()

    def open(
        self, earlier: Sequence["Answers"] = (), first_reading: Callable[[], None] | None = None
    ) -> None:
        """Catches up with all that has happened to the images and to the file since the last command."""
        with self._transaction():
            real = self.path and self.path.resolve()
            for litter in real.parent.glob(f".{glob.escape(real.name)}.*{PARTIAL_SUFFIX}") if real else ():
                with contextlib.suppress(OSError):
                    litter.unlink()
            due = self._follow_labeled_images()
            self._lay_over(earlier)
            self._register(dict.fromkeys(self._folder_classes()))
            if first_reading:
                first_reading()
            self._read_file()
            self.rows.follow_photos(self._revise)
            self._index()
            # Only now that the file's edits are safe can it be written. An edited row has the last word.
            if changes := {
                photo: new for photo, (old, new) in due.items() if self.rows.answer_of(photo) == old
            }:
                self._apply(changes, may_write=False)
            self._register(self.labels.classes)
            for each in earlier[::-1]:
                self._revise()
                self.classes.inherit(each.classes)

    # The state in memory.

    def _load_if_revised(self) -> None:
        with self.store.lock:
            if (revision := self.store.fact("revision", 0)) != self._revision:
                self.rows.load()
                self.classes.load()
                self._was_labeled = dict(
                    self.store.run("SELECT id, label FROM photos WHERE label IS NOT NULL")
                )
                self._revision = revision
                self._index()

    def _revise(self) -> None:
        """Comes before each change, so that other commands load it, and we load again if it fails."""
        self._revision, self._labels = self.store.next_moment(), None
        self.store.set_fact("revision", self._revision)

    def _index(self) -> None:
        """For each photo's id: its label's place in `_names`, and the moment of the answer."""
        size = self.store.run("SELECT coalesce(max(id), 0) + 1 FROM photos")[0][0]
        self._codes, self._given_at = np.full(size, NO_ANSWER), np.zeros(size, np.int64)
        self._names: dict[str, int] = {NONE_OF_THEM: 0}
        own = {photo: (row.label, row.given_at) for photo, row in self.rows.bound().items()}
        self._note(self._earlier | own)

    def _note(self, answers: Mapping[int, tuple[Any, int] | None]) -> None:
        photos, names = list(answers), self._names
        said = answers.values()
        self._codes[photos] = [names.setdefault(each[0], len(names)) if each else NO_ANSWER for each in said]
        self._given_at[photos] = [each[1] if each else 0 for each in said]
        self._labels = None

    def answer_of(self, photo: int) -> Answer | None:
        return self.rows.answer_of(photo) or self._earlier.get(photo)

    def said(self) -> dict[int, str]:
        """The label of every answered photo, here or not."""
        names, photos = list(self._names), np.flatnonzero(self._codes >= 0)
        return {
            photo: names[code]
            for photo, code in zip(photos.tolist(), self._codes[photos].tolist(), strict=True)
        }

    def _folder_classes(self) -> list[str]:
        """For each labeled and validation image, its class before any correction."""
        return [self.classes.renames.get(label, label) for label in self.catalogue.labels]

    @property
    def labels(self) -> Labels:
        """As the file was when it was last looked at. It is a new object after each change."""
        if (labels := self._labels) is None:
            with self.store.lock:
                labels = self._labels = self._labels or self._make_labels()
        return labels

    def _make_labels(self) -> Labels:
        catalogue, size, names = self.catalogue, self.catalogue.pool_size, self._names
        by_folder = np.array([names.setdefault(name, len(names)) for name in self._folder_classes()], int)
        codes = self._codes[catalogue.photos]
        codes[size:] = np.where(codes[size:] >= 0, codes[size:], by_folder)
        is_archived = self._codes >= 0
        for others in (catalogue.photos, self._tested, list(self._was_labeled)):
            is_archived[others] = False
        photos = np.flatnonzero(is_archived)

        uses = np.bincount(
            np.append(codes[: len(catalogue)], self._codes[photos]) + 1, minlength=len(names) + 1
        )
        used = {name for name, code in names.items() if code and uses[code + 1]}
        everyone = sorted(used.union(self.classes.listed), key=self.classes.key_of)
        words = {
            name: self.classes.scores[text] for name in everyone if (text := self.classes.taught_by(name))
        }
        classes = tuple(sorted(used | words.keys()))
        numbers = {name: number for number, name in enumerate(classes)}
        label_of = np.array([*(numbers.get(name, UNKNOWN) for name in names), NO_ANSWER])
        pool, own, validation = np.split(label_of[codes], [size, len(catalogue)])
        return Labels(
            classes=classes,
            keys={name: self.classes.key_of(name) for name in everyone},
            unknown=unknown_word((*classes, *set(self._folder_classes()))),
            given=np.where(catalogue.copies == np.arange(size), pool, NO_ANSWER),
            pool=pool,
            own=own,
            validation=validation,
            given_at=self._given_at[catalogue.photos[:size]],
            added_at=np.array([self.classes.added_at(name) for name in classes], np.int64),
            archived_photos=photos,
            archived=label_of[self._codes[photos]],
            descriptions={name: text for name in everyone if (text := self.classes.description_of(name))},
            words=words,
            waiting=tuple(name for name in everyone if name not in classes),
        )

    def digest(self) -> str:
        """Equal for equal answers. Empty if there are none."""
        with self.store.lock:
            photos = np.flatnonzero(self._codes >= 0)
            content = photos.tobytes() + name_digests(list(self._names))[self._codes[photos]].tobytes()
        return hashlib.sha256(content).hexdigest()[:16] if len(photos) else ""

    def words_digest(self) -> str:
        """It is the same where the project is opened without its images."""
        with self.store.lock:
            labeled = {self.classes.renames.get(label, label) for label in self._was_labeled.values()}
            return self.classes.words_digest(labeled.union(self.labels.classes))

    @property
    def notices(self) -> list[str]:
        """What a person should know about the file."""
        notices = [self.rows.notice, *self.other_notices]
        if strays := self.rows.set_aside():
            named = ", ".join(row.path or "a row without a path" for row in strays[:_ROWS_NAMED])
            notices.append(
                f"{len(strays):,} answer(s) are set aside, since it is not certain which photos they mean: "
                f"{named}{', and more' if strays[_ROWS_NAMED:] else ''}. They stay in the file. Put those "
                "photos back, or correct the paths."
            )
        return [notice for notice in notices if notice]

    # Following the file and the images.

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        with self.store.lock:
            try:
                with self.store.transaction():
                    self._load_if_revised()
                    yield
            except BaseException:
                self._load_if_revised()
                raise

    def current(self) -> Labels:
        """The labels, with whatever another program has saved in the meantime."""
        with self.store.lock:
            self._load_if_revised()
            if self.rows.has_changed():
                with self._transaction():
                    self._read_file()
            return self.labels

    @contextlib.contextmanager
    def locked(self) -> Iterator[Labels]:
        """The current labels, which no other thread or command changes until the block ends."""
        self.current()  # By itself, so that it stands even if the block fails.
        with self._transaction():
            yield self.current()

    def _read_file(self) -> None:
        revision, live = self._revision, self.labels.classes
        self.rows.unknown = self.labels.unknown
        try:
            self.rows.refresh(self.interpret, self._revise)
        except BaseException:
            self._revision = None  # So that the file is read again next time.
            raise
        if self._revision != revision:
            self._taken_in(live)

    def _taken_in(self, live: Collection[str]) -> None:
        self._index()
        new = [name for name in self.labels.classes if name not in live]
        self._register(new, afresh=True)
        self._tell(np.flatnonzero(self._codes >= 0).tolist())

    def _register(self, names: Iterable[str], *, afresh: bool = False) -> None:
        """Gives classes their lasting numbers. With `afresh`, those that have one count as new too."""
        if names := [name for name in names if afresh or name not in self.classes]:
            self._revise()
            for name in names:
                since = self._given_at[self._codes == self._names.get(name, -2)]
                is_labeled = name in self._folder_classes() or not len(since)
                # The classes that a project begins with have always been there.
                now = self._revision or 0 if self.rows.bound() else 0
                self.classes.add(name, now if is_labeled else int(since.min()))

    def _tell(self, photos: list[int]) -> None:
        for listener in self.listeners:
            listener(photos)

    def _known_names(self) -> list[str]:
        """Without its images, a project does not know which of the classes that it has had still live."""
        names = (
            *self.labels.all_classes,
            *self._folder_classes(),
            *(() if len(self.catalogue) else self.classes),
        )
        return list(dict.fromkeys(names))

    def interpret(self, entries: Sequence[Entry], trusted: Collection[str]) -> dict[str, str]:
        """What each label of a file's new rows means. Of two spellings of a new class, the commoner wins."""
        names, counts = self._known_names(), collections.Counter(entry.text for entry in entries)
        lines = {entry.text: entry.line for entry in reversed(entries)}
        by_answers, meanings = set(names) - set(self._folder_classes()), {}
        live = {*self._folder_classes(), *filter(self.classes.__contains__, names)}
        for text in sorted(counts, key=lambda text: (not text.endswith(NEW), -counts[text])):
            is_former = text not in live and text not in trusted and text in self.classes.renames
            place = f"{self.path or 'The answers given'}, line {lines[text]}: "
            try:
                name = meanings[text] = class_for(
                    self.classes.renames[text] if is_former else text,
                    names,
                    is_meant=is_former or text in trusted,
                    lookalikes=by_answers if counts[text] >= _MEANT_FROM or not self.path else (),
                )
            except NearMiss as miss:
                raise NearMiss(miss.typed, miss.near, place) from None
            except ToorError as error:
                raise ToorError(f"{place}{error}") from error
            if name != NONE_OF_THEM and name not in names:
                names.append(name)
                by_answers.add(name)
        return meanings

    def take_given(self, answers: Mapping[Any, Any] | Iterable[tuple[Any, Any]]) -> None:
        """For answers in memory. An image is its path, its name in pool.csv, or its row in the pool."""
        entries = []
        for number, pair in enumerate(answers.items() if hasattr(answers, "items") else answers, 1):
            if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
                raise ToorError(
                    f"Answer {number} is {pair!r}. Give each as a pair of an image's path and a label."
                )
            image, label = pair
            if isinstance(image, numbers.Integral) and not isinstance(image, bool):
                if not 0 <= int(image) < (count := self.catalogue.pool_size):
                    raise ToorError(
                        f"Answer {number} is about image {image}, and the pool's are 0 to {count - 1}."
                    )
                image = self.catalogue.location(int(image))
            elif not isinstance(image, str | os.PathLike):
                raise ToorError(f"Answer {number} names its image as {image!r}. Give its path, name or row.")
            entries.append(Entry(number, (), os.fspath(image), _cleaned(label), ""))
        self.take(Form(), entries)

    def take(self, form: Form, entries: Sequence[Entry], **how: Any) -> None:
        """Makes `entries` the project's rows. `how` goes to `EditedRows.take`."""
        with self._transaction():
            live, self.rows.unknown = self.labels.classes, self.labels.unknown
            self._revise()
            self.rows.take(form, entries, self.interpret, **how)
            self._taken_in(live)

    def _lay_over(self, earlier: Sequence["Answers"]) -> None:
        for each in earlier:
            rows = list(each.rows.bound().values())
            photos = identify(
                self.store, Fingerprints.parse([each.fingerprint_of(row.photo) for row in rows])
            )
            known = self._known_names()
            names = {
                label: label
                if label == NONE_OF_THEM
                else meaning(self.classes.renames.get(label, label), known)
                for label in {row.label for row in rows if row.label}
            }
            for photo, row in zip(photos.tolist(), rows, strict=True):
                self._earlier[photo] = Answer(names[row.label or ""], row.given_at)
                self.rows.elsewhere[photo] = row.path, row.fingerprint
            self._index()

    def fingerprint_of(self, photo: int) -> str:
        """Of an answered photo: its present image's, or else the one that it had."""
        if (image := self.catalogue.images_of([photo])[0]) >= 0:
            return self.catalogue.fingerprints.text(image)
        return row.fingerprint if (row := self.rows.row_of(photo)) else self.rows.elsewhere[photo][1]

    def path_of(self, photo: int) -> str:
        """Where an answered photo was last seen."""
        return row.path if (row := self.rows.row_of(photo)) else self.rows.elsewhere[photo][0]

    def _folder_labels(self) -> dict[int, str]:
        photos = self.catalogue.photos[self.catalogue.pool_size :].tolist()
        return dict(zip(photos, self.catalogue.labels, strict=True))

    def _follow_labeled_images(self) -> dict[int, tuple[Answer | None, Answer | None]]:
        """A renamed folder renames its class, and moving a photo into a folder overrules its earlier answer.

        Returns:
            The answers that must change for that, each with what it is to become.
        """
        now, was = self._folder_labels(), self._was_labeled
        in_pool = set(self.catalogue.photos[: self.catalogue.pool_size].tolist()) if was else set()
        labels: dict[int, str | None] = {
            photo: label for photo, label in now.items() if was.get(photo) != label
        }
        labels |= dict.fromkeys((was.keys() & in_pool) - now.keys())
        if not labels:
            return {}
        self._revise()
        self.store.run_for_each(
            "UPDATE photos SET label = ? WHERE id = ?", zip(labels.values(), labels, strict=True)
        )
        self._was_labeled = {photo: label for photo, label in (was | labels).items() if label is not None}

        catalogue = self.catalogue
        labeled = {
            photo: now[photo] for photo in catalogue.photos[catalogue.pool_size : len(catalogue)].tolist()
        }
        folders = renamed_folders(was, labeled)
        names = self.classes.follow_folders(folders, set(labeled.values()))
        for old, new in names.items():
            _LOG.info("The labeled images of %r are now called %r, and so are its answers.", old, new)
        changes: dict[int, Answer | None] = {
            photo: Answer(names[row.label], row.given_at)
            for photo, row in self.rows.bound().items()
            if row.label in names
        }
        overruled = {}
        for photo, label in labeled.items():
            has_moved = label != folders.get(was.get(photo, ""), was.get(photo))
            answer, name = (
                changes.get(photo) or self.rows.answer_of(photo),
                self.classes.renames.get(label, label),
            )
            if has_moved and answer and answer.label != name:
                overruled[photo] = Answer(name, self._revision or 0)
        if overruled:
            _LOG.warning(
                "%s answered photo(s) were put among another class's labeled images, and now have that "
                "class.",
                len(overruled),
            )
        changes |= overruled
        return {photo: (self.rows.answer_of(photo), answer) for photo, answer in changes.items()}

    # Changes.

    def class_name(self, typed: Any, *, is_meant: bool = False) -> str:
        """What `typed` will mean: a class, a new name, or the word for unknown.

        Raises:
            NearMiss: If it seems to be a slip for a class's name, unless it `is_meant`.
        """
        name = self._label_for(typed, self._known_names(), is_meant)
        return self.labels.unknown if name == NONE_OF_THEM else name

    def _label_for(self, typed: Any, names: Sequence[str], is_meant: bool) -> str:
        if not (text := _cleaned(typed)) or text in self._blanks:
            raise ToorError(f"{typed!r} is no answer. Give a class's name, or {self.labels.unknown!r}.")
        return class_for(text, names, is_meant=is_meant, lookalikes=set(names) - set(self._folder_classes()))

    def answer(self, answers: Mapping[int, Any], new: Collection[str] = ()) -> int:
        """Labels images of the catalogue, all of them or none, and returns the number of this change.

        The names in `new` are meant as they are, however like a class's present or former name they look.
        """
        with self.locked() as labels:
            names, meanings = self._known_names(), {}
            for typed in sorted(
                dict.fromkeys(answers.values()), key=lambda typed: not str(typed).endswith(NEW)
            ):
                is_former = typed not in (*new, *names) and self.classes.renames.get(typed) in names
                text = self.classes.renames[typed] if is_former else typed
                meanings[typed] = self._label_for(text, names, typed in new)
                names += [meanings[typed]] * (meanings[typed] not in (NONE_OF_THEM, *names))
            moment, photos = self.store.next_moment(), self.catalogue.photos[list(answers)].tolist()
            changes = {
                photo: Answer(meanings[typed], moment)
                for photo, typed in zip(photos, answers.values(), strict=True)
            }
            self._revise()
            for name in dict.fromkeys(meanings.values()):
                if name not in (NONE_OF_THEM, *labels.classes):
                    self.classes.add(name, moment)
            return self._remembered(changes, dict(zip(photos, answers, strict=True)))

    def rename(self, old: str, new: Any) -> int:
        """Gives all that is labeled `old` the name `new`, which merges them if that is a class already."""
        with self.locked() as labels:
            labels.check_class(old)
            name = self._label_for(new, [each for each in self._known_names() if each != old], True)
            photos = {photo for photo, label in self.said().items() if label == old}
            for photo, label in self._folder_labels().items():
                if self.classes.renames.get(label, label) == old and self._codes[photo] < 0:
                    photos.add(photo)
            changes = {photo: Answer(name, int(self._given_at[photo])) for photo in sorted(photos)}
            self._revise()
            take_back = self.classes.rename(old, name, merges=name in labels.all_classes)
            return self._remembered(changes, {}, take_back)

    def add_classes(self, typed: Sequence[Any], *, is_meant: bool = False) -> None:
        """Makes names into classes, which need no photo. Those that are classes already stay as they are."""
        with self.locked() as labels:
            known, added = self._known_names(), list[str]()
            for each in typed:
                if (name := self._label_for(each, known, is_meant)) == NONE_OF_THEM:
                    raise ToorError(f"{each!r} means none of the classes, and can't be one. Leave it out.")
                if name not in labels.all_classes and meaning(name, added) not in added:
                    added.append(name)
            self._register(added, afresh=True)
            for name in added:
                self.classes.change(name, is_listed=True)
            self._tell([])

    def describe(self, name: str, description: str) -> int:
        """An empty description lets the name stand for the class again."""
        with self.locked() as labels:
            labels.check_class(name)
            self._revise()
            return self._remembered({}, {}, self.classes.change(name, description=checked_words(description)))

    def use_words(self, is_on: bool) -> None:
        with self.locked():
            if is_on != self.classes.uses_words:
                self._revise()
                self.classes.use_words(is_on)
                self._tell([])

    def keep_scores(self, scores: Mapping[str, WordScores]) -> None:
        with self.locked():
            self._revise()
            self.classes.keep_scores(scores)
            self._tell([])

    def undo(self, change: int | None = None) -> int:
        """Takes back a change, or else the last one, and returns how many photos that changed.

        Answers that were changed again since then stay.
        """
        with self.locked():
            change = max(self._changes, default=0) if change is None else change
            if change not in self._changes:
                return 0
            before, after, take_back_classes = self._changes[change]
            earlier = {
                photo: was for photo, was in before.items() if self.rows.answer_of(photo) == after[photo]
            }
            if earlier or not before:
                self._revise()
                if take_back_classes:
                    take_back_classes()
                self._apply(earlier)
                self._register(self.labels.classes)
            del self._changes[change]
            return len(earlier)

    def take_over_earlier(self) -> None:
        """Gives the answers of the earlier files rows in this one, which then needs those no more."""
        with self.locked():
            if answers := {
                photo: each for photo, each in self._earlier.items() if not self.rows.answer_of(photo)
            }:
                self._apply(answers)
            self._earlier = {}

    def note_former_names(self, names: Mapping[str, str]) -> None:
        with self.locked():
            self._revise()
            self.classes.add_renames(names)

    @property
    def can_undo(self) -> bool:
        return bool(self._changes)

    def reserve_key(self, name: str) -> int:
        """The lasting number of a class that may have no photo yet."""
        with self.locked():
            self._register([name])
            return self.classes.key_of(name)

    def release_key(self, name: str) -> None:
        with self.locked() as labels:
            if name in self.classes and (name in labels.without_photos or name not in labels.classes):
                self._revise()
                self.classes.remove(name)
                self._tell([])

    def _remembered(
        self, changes: Changes, images: Mapping[int, int], take_back_classes: Callable[[], None] | None = None
    ) -> int:
        before = {photo: self.rows.answer_of(photo) for photo in changes}
        self._apply(changes, images)
        self._changes[change := next(self._change_numbers)] = _Change(before, changes, take_back_classes)
        return change

    def _apply(
        self, changes: Changes, images: Mapping[int, int] | None = None, *, may_write: bool = True
    ) -> None:
        self._revise()
        self._note({photo: answer or self._earlier.get(photo) for photo, answer in changes.items()})
        self._tell(list(changes))
        first = dict(zip(changes, self.catalogue.images_of(list(changes)).tolist(), strict=True))
        if changes:
            self.rows.change(changes, first | dict(images or {}), may_write=may_write)  # The file comes last.


def _cleaned(label: Any) -> str:
    """None and NaN are no label."""
    return "" if label is None or label != label else clean_label(str(label))

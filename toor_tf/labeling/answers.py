"""The changes that a person can make to the labels: answering, renaming and undoing."""

import contextlib
import functools
import itertools
import threading
import unicodedata
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.inputs.answer_words import NO_ANSWER, meaning
from toor_tf.inputs.files.labels import clean_label
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.labeling.answer_sheet import AnswerSheet, read_sheet
from toor_tf.labeling.answers_file import AnswersFile
from toor_tf.labeling.catalogue import Catalogue
from toor_tf.labeling.labels import Labels, read_labels

_LONGEST_NAME = 200


class Answers:
    """Each change is on the disk before `labels` shows it. Several threads may use it at once.

    Attributes:
        labels: As the file was when it was last looked at. It is a new object after each change.
    """

    def __init__(self, path: Path, catalogue: Catalogue, copies: np.ndarray, settings: Settings) -> None:
        self._catalogue, self._copies, self._blanks = catalogue, copies, settings.blank_labels or ()
        rules = settings.pick(DecodingRules)
        self._meaning = functools.partial(meaning, classes=catalogue.data.classes, dates=rules.restores_dates)
        read = functools.partial(read_sheet, index=catalogue.index, encoding=settings.encoding, rules=rules)
        self.file = AnswersFile(path, read)
        self._turn = threading.RLock()
        self._change_numbers = itertools.count(1)
        # For each change that can be undone: each key's label before and after it.
        self._changes: dict[int, dict[str, tuple[str | None, str | None]]] = {}
        self._sheet: AnswerSheet | None = None
        self._follow_file()

    def _meanings(self) -> dict[str, str | None]:
        """For each key that the file answers, the class's name, or None for unknown."""
        texts = self.file.sheet.labels
        names = {text: self._meaning(text) for text in set(texts.values()) if text not in self._blanks}
        return {key: names[text] for key, text in texts.items() if text in names}

    def _follow_file(self) -> None:
        if self.file.sheet is not self._sheet:
            self.labels: Labels = read_labels(
                self._meanings(), self.file.given_at, self._catalogue, self._copies
            )
            self._sheet = self.file.sheet

    def current(self) -> Labels:
        """The labels, with whatever another program has saved in the meantime."""
        with self._turn:
            self.file.refresh()
            self._follow_file()
            return self.labels

    @contextlib.contextmanager
    def locked(self) -> Iterator[Labels]:
        """The current labels, which no other thread or command changes until the block ends."""
        with self._turn, self.file.locked():
            yield self.current()

    def class_name(self, typed: Any) -> str:
        """What `typed` will mean once it is in the file: a class, a new name, or the word for unknown."""
        text = "" if typed is None or typed != typed else clean_label(str(typed))
        if not text or text in self._blanks:
            raise ToorError(f"{typed!r} is no answer. Give a class's name, or {self.labels.unknown!r}.")
        unreadable = any(unicodedata.category(letter) in ("Cc", "Cs") for letter in text)
        is_new = text not in self.labels.classes
        if is_new and (unreadable or len(text) > _LONGEST_NAME or text.startswith('{"choices"')):
            raise ToorError(
                f"{text[:40]!r} can't be a class's name. Give up to {_LONGEST_NAME} characters of plain text."
            )
        return self._meaning(text) or self.labels.unknown

    def answer(self, answers: Mapping[int, Any]) -> int:
        """Labels images of the catalogue, all of them or none, and returns the number of this change."""
        with self.locked() as labels:
            names = {typed: self.class_name(typed) for typed in set(answers.values())}
            texts = {image: names[typed] for image, typed in answers.items()}
            texts |= self._for_copies(texts, labels)
            location = self._catalogue.location
            return self._save({location(image): text for image, text in texts.items()}, seen=True)

    def _for_copies(self, texts: Mapping[int, str], labels: Labels) -> dict[int, str]:
        """Copies that have a row get the newest answer too, so that no two rows contradict each other."""
        in_pool = [image for image in texts if image < self._catalogue.pool_size]
        newest = {self._copies[image]: texts[image] for image in in_pool}
        with_row = np.append(np.flatnonzero(labels.given != NO_ANSWER), np.array(in_pool, int))
        affected = with_row[np.isin(self._copies[with_row], list(newest))]
        return {image: newest[self._copies[image]] for image in affected.tolist()}

    def rename(self, old: str, new: Any) -> int:
        """Gives all that is labeled `old` the name `new`, which merges them if that is a class already."""
        with self.locked() as labels:
            data, number = self._catalogue.data, labels.number_of(old)
            keys = [key for key, name in self._meanings().items() if name == old]
            for part, numbers in ((data.labeled, labels.own), (data.validation, labels.validation)):
                keys += [part.images.locations[row] for row in np.flatnonzero(numbers == number).tolist()]
            return self._save(dict.fromkeys(keys, self.class_name(new)), seen=False)

    def undo(self, change: int | None = None) -> bool:
        """Takes back a change, or else the last one. Answers that were changed again since then stay."""
        with self.locked():
            change = max(self._changes, default=0) if change is None else change
            if change not in self._changes:
                return False
            now = self.file.sheet.labels
            earlier = {
                key: was for key, (was, set_to) in self._changes[change].items() if now.get(key) == set_to
            }
            self.file.save(earlier, seen=False)
            del self._changes[change]
            self._follow_file()
            return True

    def _save(self, texts: Mapping[str, str], *, seen: bool) -> int:
        before = self.file.sheet.labels
        self.file.save(texts, seen=seen)
        self._follow_file()
        change = next(self._change_numbers)
        self._changes[change] = {key: (before.get(key), text) for key, text in texts.items()}
        return change

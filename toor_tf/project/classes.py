"""What lasts of a project's classes: their numbers, ages and words, and the names that they had."""

import collections
import hashlib
import itertools
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

from toor_tf.inputs.task import WordScores
from toor_tf.project.class_names import NONE_OF_THEM
from toor_tf.project.store import Store


class _Class(NamedTuple):
    key: int
    added_at: int
    is_listed: bool = False
    description: str = ""
    scored_as: str = ""


def renamed_folders(was: Mapping[int, str], now: Mapping[int, str]) -> dict[str, str]:
    """From the labels that photos had and have, each old name's new one.

    A folder was renamed if its name is gone, and most of its photos have one other. Where two folders have
    swapped names neither is gone, so there it takes all of its photos, and the other folder must be renamed
    too.
    """
    fates = collections.defaultdict[str, collections.Counter[str]](collections.Counter)
    for photo in was.keys() & now.keys():
        fates[was[photo]][now[photo]] += 1
    present, renamed = set(now.values()), {}
    for old, counts in fates.items():
        new, count = counts.most_common(1)[0]
        if new != old and (count == counts.total() if old in present else count > counts.total() / 2):
            renamed[old] = new
    return {old: new for old, new in renamed.items() if old not in present or old in renamed.values()}


class Classes:
    """A class that loses its last photo keeps its number, in case it comes back. Changes need a transaction.

    Attributes:
        renames: From each former name to the present one. A labeled folder of that name stands for that
            class.
        uses_words: Whether names and descriptions teach. None if nobody has said.
        scores: What the large model has said of each text.
    """

    def __init__(self, store: Store) -> None:
        self._store = store

    def load(self) -> None:
        self._classes = {name: _Class(*rest) for name, *rest in self._store.run("SELECT * FROM classes")}
        self.renames: dict[str, str] = dict(self._store.run("SELECT * FROM renames"))
        self.uses_words: bool | None = self._store.fact("uses_words")
        self._stored: dict[str, bytes] = dict(self._store.run("SELECT * FROM word_scores"))
        self.scores = {text: WordScores.from_bytes(content) for text, content in self._stored.items()}

    def _save(self) -> None:
        for table in ("classes", "renames"):
            self._store.run(f"DELETE FROM {table}")
        classes = ((name, *each) for name, each in self._classes.items())
        self._store.run_for_each("INSERT INTO classes VALUES (?, ?, ?, ?, ?, ?)", classes)
        self._store.run_for_each("INSERT INTO renames VALUES (?, ?)", self.renames.items())

    def __contains__(self, name: object) -> bool:
        return name in self._classes

    def __iter__(self) -> Iterator[str]:
        return iter(self._classes)

    def _free_key(self) -> int:
        taken = {each.key for each in self._classes.values()}
        return next(key for key in itertools.count() if key not in taken)

    def key_of(self, name: str) -> int:
        """The next free one for a name that is yet to be added."""
        return self._classes[name].key if name in self else self._free_key()

    def added_at(self, name: str) -> int:
        return self._classes[name].added_at if name in self else 0

    def add(self, name: str, moment: int) -> None:
        self._classes[name] = self._classes.get(name, _Class(self.key_of(name), 0))._replace(added_at=moment)
        self._save()

    @property
    def listed(self) -> list[str]:
        """Those that were added by their names, and stay without a photo."""
        return [name for name, each in self._classes.items() if each.is_listed]

    def description_of(self, name: str) -> str:
        return self._classes[name].description if name in self else ""

    def taught_by(self, name: str) -> str:
        """The text whose scores teach a class, or an empty one. Its former text serves until the new can."""
        if not (self.uses_words and (each := self._classes.get(name))):
            return ""
        return text if (text := each.description or name) in self.scores else each.scored_as

    def words_digest(self, names: Collection[str]) -> str:
        """Equal while the same scores teach these classes. Empty if none do."""
        taught = sorted(
            (self.key_of(name), self._stored[text]) for name in names if (text := self.taught_by(name))
        )
        return hashlib.sha256(repr(taught).encode()).hexdigest()[:16] if taught else ""

    def use_words(self, is_on: bool) -> None:
        self._store.set_fact("uses_words", is_on)
        self.uses_words = is_on

    def keep_scores(self, scores: Mapping[str, WordScores]) -> None:
        rows = ((text, each.to_bytes()) for text, each in scores.items())
        self._store.run_for_each("REPLACE INTO word_scores VALUES (?, ?)", rows)
        self.load()
        self._classes = {
            name: each._replace(scored_as=self.taught_by(name) or each.scored_as)
            for name, each in self._classes.items()
        }
        self._save()

    def inherit(self, earlier: "Classes") -> None:
        """Takes from the project of an earlier answers file what this one does not say itself."""
        for old, theirs in earlier._classes.items():
            if (name := self.renames.get(old, old)) in self or theirs.is_listed:
                own = self._classes.get(name, _Class(self._free_key(), 0))
                self._classes[name] = own._replace(
                    is_listed=own.is_listed or theirs.is_listed,
                    description=own.description or theirs.description,
                    scored_as=own.scored_as or theirs.scored_as,
                )
        self._save()
        if self.uses_words is None and earlier.uses_words:
            self.use_words(True)
        self.keep_scores(earlier.scores | self.scores)

    def change(self, name: str, **fields: Any) -> Callable[[], None]:
        """Sets `is_listed` or `description`, and returns what takes this back, also after a rename."""
        was = self._classes[name]
        self._classes[name] = was._replace(**fields)
        self._save()

        def take_back() -> None:
            for present, each in self._classes.items():
                if each.key == was.key and each._replace(**fields) == each:
                    self._classes[present] = each._replace(**{field: getattr(was, field) for field in fields})
            self._save()

        return take_back

    def add_renames(self, names: Mapping[str, str]) -> None:
        self.renames |= names
        self._save()

    def remove(self, name: str) -> None:
        del self._classes[name]
        self._save()

    def _renamed(self, names: Mapping[str, str], live: Collection[str]) -> None:
        """All at once. A new name among the `live` classes is a merge, which frees the old one's number.

        The old one's description is dropped too, since it fits only a part of the merged class.
        """
        moving = {new: self._classes.pop(old) for old, new in names.items() if old in self}
        for new, each in moving.items():
            if new in live and new in self:
                self._classes[new] = self._classes[new]._replace(
                    added_at=min(each.added_at, self.added_at(new))
                )
            elif new != NONE_OF_THEM:
                self._classes[new] = each
        if NONE_OF_THEM not in names.values():  # Photos that are labeled so later bring a dropped class back.
            renames = dict(names) | {old: names.get(new, new) for old, new in self.renames.items()}
            self.renames = {old: new for old, new in renames.items() if old != new}

    def rename(self, old: str, new: str, *, merges: bool) -> Callable[[], None]:
        """Returns what takes this back."""
        classes, renames = {name: self._classes.get(name) for name in (old, new)}, dict(self.renames)
        self._renamed({old: new}, [new] if merges else [])
        self._save()
        changed = {name for name in {*renames, *self.renames} if renames.get(name) != self.renames.get(name)}

        def take_back() -> None:
            for name in classes:
                self._classes.pop(name, None)
            for name, each in classes.items():
                if each:
                    is_taken = any(other.key == each.key for other in self._classes.values())
                    self._classes[name] = each._replace(key=self._free_key()) if is_taken else each
            self.renames = {name: new for name, new in self.renames.items() if name not in changed}
            self.renames |= {name: renames[name] for name in changed & renames.keys()}
            self._save()

        return take_back

    def follow_folders(self, folders: Mapping[str, str], present: Collection[str]) -> dict[str, str]:
        """Renames the classes of renamed folders, and returns their old and new names.

        A folder whose class was merged with that of another `present` one stays part of it.
        """
        others = {self.renames.get(label, label) for label in present if label not in folders.values()}
        classes = {self.renames.get(old, old): new for old, new in folders.items()}
        names = {old: new for old, new in classes.items() if old not in others and old != new}
        self._renamed(names, set(self._classes) - set(names))
        self.renames = {old: new for old, new in self.renames.items() if old not in folders.values()}
        self.renames |= {new: old for old, new in classes.items() if old in others and old != new}
        self._save()
        return names

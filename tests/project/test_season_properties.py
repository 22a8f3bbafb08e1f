"""Random seasons, against a plain model of what must hold."""

import collections
import contextlib
import csv
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from toor_tf.project.store import Store
from toor_tf.project_api import Project

NAMES = ["red", "green", "blue", "sun", "stone"]
ANY = st.integers(0, 999)


@contextlib.contextmanager
def killed(root, moment):
    """Leaves `root` as it was at the so-manyth write or query, where no clean-up had run yet."""
    calls, snapshot = 0, root.with_name("snapshot")

    def counting(function):
        def counted(*arguments, **options):
            nonlocal calls
            if (calls := calls + 1) == moment:
                shutil.copytree(root, snapshot, symlinks=True)
            return function(*arguments, **options)

        return counted

    with pytest.MonkeyPatch.context() as patch:
        for owner, name in [
            *((os, name) for name in ("fsync", "replace", "rename", "link", "unlink")),
            (Store, "run"),
        ]:
            patch.setattr(owner, name, counting(getattr(owner, name)))
        yield
    if snapshot.exists():
        shutil.rmtree(root)
        snapshot.rename(root)


class Seasons(RuleBasedStateMachine):
    """A photo is the bytes of its file. `said` is all that the project must know."""

    def __init__(self, photos, root):
        super().__init__()
        self.photos, self.root, self.sorted = photos, root, root / "sorted"
        self.unused = [
            Path(path).read_bytes()
            for row in zip(*(photos.of(c)[1:40] for c in NAMES[:3]), strict=True)
            for path in row
        ]
        self.pool, self.said, self.undone, self.keys, self.made = {}, {}, [], {}, 0
        self.folders = {name: name for name in NAMES[:3]}  # The class that each labeled folder stands for.
        for _ in range(12):
            self.put(self.new_path(), self.unused.pop())
        (self.sorted / "red").mkdir(parents=True)
        (self.sorted / "red" / "notes.txt").write_text("mine")
        self.project = Project(photos.labeled, root / "pool", root / "answers.csv", **photos.settings)

    def new_path(self):
        self.made += 1
        return self.root / "pool" / f"card{self.made % 2}" / f"IMG_{self.made // 2}.png"

    def put(self, path, photo):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(photo)
        self.pool[path] = photo

    def pick(self, number):
        return sorted(self.pool)[number % len(self.pool)]

    @property
    def classes(self):
        return {*self.folders.values(), *self.said.values()} - {"unknown"}

    @rule()
    def reopen(self):
        self.project, self.undone = Project(answers=self.root / "answers.csv", threads=1), []

    def answers_for(self, choices):
        return {self.pool[path := self.pick(number)]: (path, label) for number, label in choices}

    CHOICES = st.lists(st.tuples(ANY, st.sampled_from([*NAMES, "unknown"])), min_size=1, max_size=3)

    @rule(choices=CHOICES)
    def answer(self, choices):
        self.undone.append((dict(self.said), dict(self.folders), dict(self.keys)))
        given = self.answers_for(choices)
        self.project.answer({path: f"{label} (new)" for path, label in given.values()})
        self.said |= {photo: label for photo, (_, label) in given.items()}

    @rule(choices=CHOICES, moment=st.integers(1, 30))
    def answer_and_be_killed(self, choices, moment):
        given = self.answers_for(choices)
        with killed(self.root, moment):
            self.project.answer({path: f"{label} (new)" for path, label in given.values()})
        self.reopen()
        after = self.said | {photo: label for photo, (_, label) in given.items()}
        if self.held() == self.expected(after):  # It is saved whole, or not at all.
            self.said = after

    @precondition(lambda self: self.undone)
    @rule()
    def undo(self):
        assert self.project.undo()
        self.said, self.folders, self.keys = self.undone.pop()

    @rule(number=ANY, new=st.sampled_from(NAMES))
    def rename(self, number, new):
        old = sorted(self.classes)[number % len(self.classes)]
        self.undone.append((dict(self.said), dict(self.folders), dict(self.keys)))
        self.project.rename(old, new)
        key = self.keys.pop(old)
        self.keys[new] = self.keys[new] if new in self.classes - {old} else key
        self.said, self.folders = (
            {k: new if v == old else v for k, v in each.items()} for each in (self.said, self.folders)
        )

    @rule(number=ANY, is_copy=st.booleans())
    def add(self, number, is_copy):
        self.put(self.new_path(), self.pool[self.pick(number)] if is_copy else self.unused.pop())
        self.reopen()

    @precondition(lambda self: len(self.pool) > 4)
    @rule(number=ANY)
    def remove(self, number):
        self.pool.pop(path := self.pick(number))
        path.unlink()
        self.reopen()

    @rule(number=ANY)
    def move(self, number):
        photo = self.pool.pop(path := self.pick(number))
        path.unlink()
        self.put(self.new_path(), photo)
        self.reopen()

    @rule(number=ANY)
    def replace(self, number):
        self.put(self.pick(number), self.unused.pop())
        self.reopen()

    def copies(self):
        return [(path.parent.name, path.read_bytes()) for path in self.sorted.glob("*/*.png")]

    @rule(moment=st.none() | st.integers(1, 40))
    def sort(self, moment):
        last_copies = {photo for _, photo in self.copies()} - set(self.pool.values())
        if moment:
            with killed(self.root, moment):
                self.project.sort_into(self.sorted)
            self.reopen()
        self.project.sort_into(self.sorted)
        table = self.project.pool_table()
        wanted = [
            (answer, self.pool[self.root / "pool" / name])
            for name, answer in zip(table["image"], table["answer"], strict=True)
        ]
        present = [copy for copy in self.copies() if copy[1] in self.pool.values()]
        assert collections.Counter(present) == collections.Counter(wanted)
        assert last_copies <= {photo for _, photo in self.copies()}
        assert all(self.said.get(photo, folder) == folder for folder, photo in self.copies())

    def held(self):
        workspace = self.project._workspace
        labels = workspace.answers.current()
        by_path = {
            Path(workspace.catalogue.location(at)): labels.name(label) for at, label in enumerate(labels.pool)
        }
        return by_path, sorted(map(labels.name, labels.archived))

    def expected(self, said):
        by_path = {path: said.get(photo) for path, photo in self.pool.items()}
        return by_path, sorted(label for photo, label in said.items() if photo not in self.pool.values())

    @invariant()
    def answers_are_with_their_photos(self):
        assert self.held() == self.expected(self.said)
        assert set(self.project.classes) == self.classes
        with (self.root / "answers.csv").open(newline="") as file:
            rows = [row["label"] for row in csv.DictReader(file) if str(self.root) in row["path"]]
        assert sorted(rows) == sorted(self.said.values())

    @invariant()
    def classes_keep_their_keys(self):
        keys = self.project._workspace.answers.labels.keys
        assert len(set(keys.values())) == len(keys)
        assert all(keys[name] == key for name, key in self.keys.items() if name in keys)
        self.keys = dict(keys)

    @invariant()
    def the_users_files_are_untouched(self):
        assert {path: path.read_bytes() for path in self.root.glob("pool/*/*")} == self.pool
        assert (self.sorted / "red" / "notes.txt").read_text() == "mine"


def test_any_season(photos, open_project, tmp_path_factory):
    open_project()  # Every photo is then in the cache.
    run_state_machine_as_test(
        lambda: Seasons(photos, tmp_path_factory.mktemp("seasons") / "project"),
        settings=settings(
            max_examples=int(os.environ.get("SEASONS", 10)),
            stateful_step_count=25,
            suppress_health_check=list(HealthCheck),
        ),
    )

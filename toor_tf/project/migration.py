"""Takes a project of release 0.3 into the database, once. Its own files stay as they are."""

import contextlib
import hashlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from toor_tf.compat import projects
from toor_tf.errors import ToorError
from toor_tf.inputs.sources.options import FileOptions
from toor_tf.inputs.task import UNKNOWN
from toor_tf.project import answers_file
from toor_tf.project.answers import Answers
from toor_tf.project.answers_file import Entry, Form
from toor_tf.project.catalogue import Fingerprints, find_photos
from toor_tf.project.checks import Checking
from toor_tf.project.labels import Labels
from toor_tf.project.matching import Age, Matcher
from toor_tf.project.rounds import Round, examples_among
from toor_tf.project.store import project_folder
from toor_tf.storage.formats import open_arrays
from toor_tf.storage.locating import split_box

_CLOCK_SLACK = 3000  # Milliseconds. Some disks keep times to two seconds.


class Migration:
    def __init__(self, answers: Answers, options: FileOptions) -> None:
        self._answers, self._store, self._catalogue, self._options = (
            answers,
            answers.store,
            answers.catalogue,
            options,
        )
        self._folder = project_folder(answers.path or Path("_"))
        self._is_due = (
            bool(answers.path)
            and not self._store.fact("migrated")
            and (self._folder / "journal.jsonl").exists()
        )
        self._checks: Mapping[str, np.ndarray] = {}
        self._old_pool: np.ndarray | None = None  # The present number of each image of the checks' pool.
        if self._is_due and (self._folder / "checks.npz").exists():
            with contextlib.suppress(ToorError), open_arrays(self._folder / "checks.npz") as stored:
                self._checks = dict(stored)
            self._old_pool = self._find_old_pool() if self._checks else None

    def _find_old_pool(self) -> np.ndarray | None:
        """The checks name images by their places in a pool, of which they have only a digest."""
        digests = self._catalogue.fingerprints.digests
        for images in self._candidate_pools(int(self._checks["plan.pool_size"])):
            if hashlib.sha256(digests[images].tobytes()).hexdigest() == self._checks["pool_digest"]:
                return images
        return None

    def _candidate_pools(self, size: int) -> Iterator[np.ndarray]:
        """Photos may have been added since: they are then the youngest files, or lie side by side."""
        everything = np.arange(self._catalogue.pool_size)
        if not (added := len(everything) - size):
            yield everything
        if added <= 0 or self._catalogue.sets[0].paths is None:
            return
        paths = self._catalogue.locations[: len(everything)]
        statuses = [Path(split_box(path)[0]).stat() for path in paths]
        for times in ([each.st_ctime_ns for each in statuses], [each.st_mtime_ns for each in statuses]):
            yield np.sort(np.argsort(times, kind="stable")[:size])
        folders = np.array([path.rpartition(os.sep)[0] for path in paths])
        borders = [0, *np.flatnonzero(folders[1:] != folders[:-1]) + 1, size]
        for start in sorted(set(range(size + 1) if size <= 5000 else borders)):
            yield np.delete(everything, slice(start, start + added))

    def take_answers(self) -> None:
        """Binds each row to the photo at its path, or under a moved root, with the moment of its answer."""
        answers, path = self._answers, self._answers.path
        if not (self._is_due and path) or self._store.fact("form"):
            return
        journal, matcher = projects.read_journal(self._folder), Matcher(path.parent, self._catalogue)
        content = answers_file.read_settled(path)[1]
        form, entries = Form(), list[Entry]()
        if b"\n" in content:
            form, entries = answers_file.read_answers(path, matcher.is_image, self._options.encoding)
        entries = self._with_lost_rows(form, entries, journal, is_whole=content.endswith((b"\n", b",")))
        moments = {key: change.moment for change in journal if change.seen for key in change.labels}
        last = max((change.moment for change in journal), default=0)
        known = matcher.fingerprints(
            {entry.path for entry in entries if entry.text},
            ages=self._ages_if_reused(moments, matcher, last),
            may_be_renamed=self._old_pool is not None or (not self._checks and self._was_renamed_after(last)),
        )
        self._store.set_fact("moment", max(last, self._store.fact("moment", 0)))
        self._store.set_fact("migrated_at", self._store.next_moment())
        answers.take(form.saved(form.saved_at or last), entries, moments=moments, known=known)

    def _was_renamed_after(self, moment: int) -> bool:
        """It may be another card. But a renamed folder is younger than the answers, and its files older."""
        pool = self._catalogue.locations[: self._catalogue.pool_size]
        roots = map(Path, self._options.unlabeled or ())
        is_young = all(root.is_dir() and root.stat().st_ctime * 1000 > moment for root in roots)
        return is_young and all(map(Age(moment, moment).holds_for, pool))

    def _ages_if_reused(self, moments: Mapping[str, int], matcher: Matcher, last: int) -> dict[str, Age]:
        """Files that are younger than their answers are a card that was used again, unless all was copied."""
        was_copied = abs((self._folder / "journal.jsonl").stat().st_mtime * 1000 - last) > _CLOCK_SLACK
        ages = {path: Age(moment) for path, moment in moments.items() if matcher.image_at(path) is not None}
        younger = sum(not age.holds_for(path) for path, age in ages.items())
        return ages if self._old_pool is None and not was_copied and younger > len(ages) / 2 else {}

    def _with_lost_rows(
        self, form: Form, entries: list[Entry], journal: list[projects.Change], *, is_whole: bool
    ) -> list[Entry]:
        """The journal has what a spreadsheet's older copy, or a file that was cut short, lacks."""
        saved = {key: label for change in journal for key, label in change.labels.items()}
        lost = {
            key: label
            for change in journal
            if change.moment > form.saved_at > 0
            for key, label in change.labels.items()
        }
        if entries and not is_whole and any(key.startswith(entries[-1].path) for key in saved):
            entries = entries[:-1]
        paths, tail = {entry.path for entry in entries}, []
        for key in reversed([key for key, label in saved.items() if label]):
            if key in paths:
                break
            tail.append(key)
        if (form.saved_at or not entries) and (tail[1:] or not (is_whole and entries)):
            lost |= {key: saved[key] for key in tail[::-1]}
        if lost:
            self._answers.other_notices.append(
                f"{len(lost):,} answer(s) that the answers file had lost were put back."
            )
        kept = [entry for entry in entries if entry.path not in lost]
        return kept + [Entry(0, (), key, label, "") for key, label in lost.items() if label]

    def take_the_rest(self) -> None:
        """The checks wait until the project is opened on the pool that they were drawn from."""
        store, catalogue = self._store, self._catalogue
        if not (self._is_due and len(catalogue) and self._answers.path):
            return
        with self._answers.locked() as labels:
            if not store.fact("trend"):
                store.set_fact("trend", projects.read_note(self._folder, "trend.json"))
                self._answers.note_former_names(self._former_names(labels))
                kept = Matcher(self._answers.path.parent, catalogue).fingerprints(
                    projects.read_note(self._folder, "kept_labels.json"),
                    may_be_renamed=self._old_pool is not None,
                )
                photos = find_photos(store, Fingerprints.parse(list(kept.values())))
                for photo, image in zip(photos.tolist(), catalogue.images_of(photos).tolist(), strict=True):
                    if 0 <= image < len(catalogue) and (label := labels.everything[image]) >= 0:
                        store.run(
                            "REPLACE INTO kept_labels VALUES (?, ?)",
                            photo,
                            labels.keys[labels.classes[label]],
                        )
            checking = Checking(self._answers, seed=0)
            if self._old_pool is not None:
                skipped = self._old_pool[projects.read_note(self._folder, "skipped_checks.json")]
                checking.set_skipped(skipped.tolist(), True)
                if checking.batches:
                    checking.adopt([self._round(self._old_pool)], labels)
                else:
                    checking.save([self._round(self._old_pool)])
            if self._old_pool is not None or not self._checks:
                store.set_fact("migrated", True)
            elif not checking.batches:
                self._answers.other_notices.append(
                    "The checks of an earlier release were drawn from another pool, and are set aside. "
                    "They count again once the project is opened on exactly that pool, with the same "
                    "backbone and image size."
                )

    def _former_names(self, labels: Labels) -> dict[str, str]:
        """That release renamed a class by new rows. Its sorted folders and models still have the old name."""
        names: dict[str, str] = {}
        for image, folder in enumerate(self._catalogue.labels[: self._catalogue.num_labeled]):
            names[folder] = labels.name(labels.own[image]) or folder
        saved: dict[str, str | None] = {}
        for change in projects.read_journal(self._folder):
            for key, label in () if change.seen else change.labels.items():
                if (was := saved.get(key)) and label:
                    names = {old: label if new == was else new for old, new in names.items()} | {was: label}
            saved |= change.labels
        gone = names.keys() - {*labels.classes, labels.unknown}
        return {old: names[old] for old in gone if names[old] in labels.classes}

    def _round(self, pool: np.ndarray) -> Round:
        old, fingerprints = self._checks, self._catalogue.fingerprints
        taught = old["taught"]
        if len(taught) - len(pool) == self._catalogue.num_labeled:
            images = np.append(pool, np.arange(self._catalogue.pool_size, len(self._catalogue)))
        else:
            images, taught = pool, taught[: len(pool)]
        examples = examples_among(taught)
        return Round(
            population=np.stack(fingerprints.take(pool[old["population"]])),
            ranks=old["ranks"],
            found=old["plan.found"],
            rows=np.searchsorted(old["population"], old["plan.images"]),
            rates=old["plan.rates"],
            times=old["plan.times"],
            asked_again=taught[old["plan.images"]] == UNKNOWN,
            classes=old["classes"],
            examples=np.stack(fingerprints.take(images[examples])),
            example_targets=taught[examples],
            drawn_at=old["drawn_at"],
            num_answers=old["num_answers"],
        )

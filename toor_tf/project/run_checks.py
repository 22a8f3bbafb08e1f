"""A run's checks and counts: check_next.csv for a spreadsheet, the way back from it, and counts.csv."""

import dataclasses
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from toor_tf.compat.projects import upgraded_run_checks
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.sources.options import FileOptions
from toor_tf.inputs.task import NO_ANSWER, UNKNOWN, LabeledSet, TrainingData, unknown_word
from toor_tf.project.answers import Answers
from toor_tf.project.answers_file import read_answers
from toor_tf.project.catalogue import Catalogue, Fingerprints, find_photos
from toor_tf.project.checks import Checking
from toor_tf.project.class_names import NONE_OF_THEM, NearMiss, class_for
from toor_tf.project.counts import (
    MOST_SKIPPED,
    SIDES,
    Count,
    copies_notes,
    count_class,
    count_notes,
    range_text,
)
from toor_tf.project.labels import Labels
from toor_tf.project.later_checks import keep_later_checks
from toor_tf.project.matching import path_steps
from toor_tf.project.parts import Parts
from toor_tf.project.rounds import Round, draw_round
from toor_tf.project.store import Store
from toor_tf.storage.atomic import replacing, write_json
from toor_tf.storage.formats import FORMAT_VERSION, open_arrays, read_versioned, write_arrays
from toor_tf.storage.locating import Locator
from toor_tf.storage.spreadsheet import as_written, write_csv

_LOG = logging.getLogger(__name__)
CHECKS_FILE, PLAN_FILE, COUNTS_TABLE, COUNTS_FILE = (
    "check_next.csv",
    "check_plan.npz",
    "counts.csv",
    "counts.json",
)
_COLUMNS = ("class", "found", "estimate", "low", "high", "checked", *SIDES)
_MOST_ROWS = 1000  # Of check_next.csv. More than anyone answers one by one.


class RunChecks(NamedTuple):
    """What a run keeps so that its checks can be counted without its images."""

    classes: Sequence[str]
    pool: Fingerprints
    found: np.ndarray  # For each pool image its class in pool.csv, or a negative number.
    answers: np.ndarray  # Likewise what a person had said.
    rounds: Sequence[Round]
    listed: np.ndarray  # The pool images of check_next.csv, in its order.
    paths: Sequence[str]  # Theirs, as written there.
    is_made_up: bool = (
        False  # An earlier release's run has no fingerprints, so no project can take its checks.
    )

    def has_pool_of(self, answers: Answers) -> bool:
        """Whether the project's counts are of this run's pool, under whatever names and in any order."""
        present = answers.catalogue.photos[: answers.catalogue.pool_size]
        return np.array_equal(np.sort(find_photos(answers.store, self.pool)), np.sort(present))

    def save(self, run_dir: Path) -> None:
        """check_next.csv holds no guess of the model's, which would sway the answers."""
        arrays: dict[str, Any] = {
            name: getattr(self, name) for name in ("found", "answers", "listed", "is_made_up")
        }
        arrays |= {
            "pool": np.stack(self.pool),
            "paths": np.array(self.paths, str),
            "num_rounds": len(self.rounds),
        }
        for number, each in enumerate(self.rounds):
            arrays |= each.to_arrays(f"round {number}/")
        write_arrays(run_dir / PLAN_FILE, arrays)
        write_csv(run_dir / CHECKS_FILE, ("path", "label"), ((path, None) for path in self.paths))

    @classmethod
    def load(cls, run_dir: Path) -> "RunChecks":
        if not (run_dir / PLAN_FILE).exists():
            raise ToorError(
                f"{run_dir} has no {PLAN_FILE}. Give --run_dir a finished run that has a pool and wrote "
                f"{CHECKS_FILE}. If yours wrote none, train again with a new --run_dir."
            )
        classes = read_versioned(run_dir / "result.json")["classes"]
        with open_arrays(run_dir / PLAN_FILE) as opened:
            stored = dict(opened) if "num_rounds" in opened else upgraded_run_checks(dict(opened), classes)
            rounds = [Round.from_arrays(stored, f"round {number}/") for number in range(stored["num_rounds"])]
            pool, listed, paths = Fingerprints(*stored["pool"]), stored["listed"], stored["paths"].tolist()
            return cls(
                classes,
                pool,
                stored["found"],
                stored["answers"],
                rounds,
                listed,
                paths,
                bool(stored["is_made_up"]),
            )


def _renumbered(labels: np.ndarray, old: Sequence[str], new: Sequence[str]) -> np.ndarray:
    return np.array([*(new.index(name) if name in new else UNKNOWN for name in old), UNKNOWN, NO_ANSWER])[
        labels
    ]


def plan_checks(
    data: TrainingData,
    found: np.ndarray,
    membership: np.ndarray,
    seed: int,
    project: tuple[Checking, Labels] | None,
) -> RunChecks:
    """A project's rounds go on. Other images get a new one, which it takes over with its checks."""
    pool = Fingerprints.of(data.pool)
    if project:
        checking, labels = project
        columns = [data.classes.index(name) if name in data.classes else -1 for name in labels.classes]
        membership = np.pad(membership, ((0, 0), (0, 1)))[:, columns]
        rounds = checking.drawn(labels, _renumbered(found, data.classes, labels.classes), membership)
        listed = np.array(checking.next_images(labels, checking.laid_over_pool(rounds)), int)
        answers = _renumbered(labels.pool, labels.classes, data.classes)
    else:
        answers, none = np.full(len(found), NO_ANSWER), np.zeros(0, int)
        labels = Labels(data.classes, {}, "", answers, answers, data.labeled.labels, none, none, none)
        everything = Fingerprints.of(data.pool, data.labeled.images)
        rounds = [
            draw_round(np.arange(len(found)), labels, found, membership, everything, moment=0, seed=seed)
        ]
        listed = rounds[0].rows[np.sort(np.unique(pool.digests[rounds[0].rows], return_index=True)[1])]
    listed = listed[:_MOST_ROWS]
    paths = [as_written(data.pool.locations[image]) for image in listed.tolist()]
    return RunChecks(data.classes, pool, found, answers, rounds, listed, paths)


def project_of_run(run: RunChecks) -> Answers:
    """A project in memory, with the run's pool and answers, and one made-up labeled image for each class."""

    def images(fingerprints: Fingerprints) -> ImageSet:
        rows = np.arange(len(fingerprints.digests))
        without_pixels = ImageSet(np.empty((0, 0, 0, 3), np.uint8), rows, list(map(str, rows.tolist())))
        return dataclasses.replace(
            without_pixels, known_digests=fingerprints.digests, known_contents=fingerprints.contents
        )

    numbers = np.arange(len(run.classes))
    labeled = LabeledSet(images(Fingerprints(*[~numbers.astype(np.uint64)] * 2)), numbers)
    store = Store(None)
    data = TrainingData(tuple(run.classes), labeled, images(run.pool), labeled.subset(numbers[:0]))
    answers = Answers(None, store, Catalogue(store, data), Settings().pick(FileOptions))
    answers.open()
    names = [*run.classes, NONE_OF_THEM, None]
    answers.answer(
        {image: names[run.answers[image]] for image in np.flatnonzero(run.answers != NO_ANSWER).tolist()}
    )
    return answers


def _read_checks(
    path: Path, run: RunChecks, answers: Answers, encoding: str | None
) -> tuple[list[str | None], set[str]]:
    """The labels of the first listed images, None where skipped, and the names that are no class."""
    if not path.is_file():
        raise ToorError(
            f"--checks={path} is not a file. Give the run's {CHECKS_FILE}, with its first rows filled in."
        )
    places, locator = {path_steps(each): place for place, each in enumerate(run.paths)}, Locator(path.parent)
    places |= {(each,): place for place, each in enumerate(run.paths)}

    def place_of(written: str) -> int | None:
        spellings = ((written,), path_steps(written), path_steps(locator.locate(written)[0]))
        return next((places[each] for each in spellings if each in places), None)

    classes, renames = answers.labels.classes, answers.classes.renames
    labels: dict[int, str] = {}
    others = set()
    for entry in read_answers(path, lambda written: place_of(written) is not None, encoding)[1]:
        if not entry.text:
            continue
        if (place := place_of(entry.path)) is None:
            raise ToorError(
                f"{path}, line {entry.line}: this run did not ask for {entry.path}. Checks count only for "
                "the run that drew them. Give that --run_dir, or train with them as --answers."
            )
        try:
            name = class_for(
                entry.text if entry.text in classes else renames.get(entry.text, entry.text),
                classes,
                is_meant=False,
            )
        except NearMiss as miss:
            raise ToorError(
                f"{path}, line {entry.line}: {miss.typed!r} is no class. Did you mean {miss.near!r}?"
            ) from None
        others |= {name} - {NONE_OF_THEM, *classes}
        labels[place] = name if name in classes else NONE_OF_THEM
    rows = max(labels, default=-1) + 1
    if rows - len(labels) > MOST_SKIPPED * rows:
        raise ToorError(
            f"{path} answers {len(labels)} of the first {rows} images that this run asked for, which is no "
            f"random sample. Rows were skipped, or the checks belong to another run. {_advice(classes)}"
        )
    return [labels.get(place) for place in range(rows)], others


def _advice(classes: Sequence[str]) -> str:
    return f"Answer from the top, with a class or {unknown_word(classes)!r} in each row's label."


def take_checks(
    path: Path, run: RunChecks, answers: Answers, checking: Checking, encoding: str | None
) -> list[str]:
    """Makes a spreadsheet's checks the project's, and returns what is to be said about them."""
    checks, others = _read_checks(path, run, answers, encoding)
    if not checks:
        if answers.path:
            return [f"{path} has no answers yet. {_advice(run.classes)}"]
        raise ToorError(f"{path} has no answers. {_advice(run.classes)}")
    saved_at, catalogue = path.stat().st_mtime * 1000, answers.catalogue
    photos = find_photos(answers.store, run.pool.take(run.listed[: len(checks)]))
    with answers.locked() as labels:
        given, skipped = {}, []
        for image, label in zip(catalogue.images_of(photos).tolist(), checks, strict=True):
            if not 0 <= image < catalogue.pool_size:
                continue
            if label is None:
                skipped.append(image)
            elif labels.pool[image] == NO_ANSWER or labels.given_at[image] < saved_at or not answers.path:
                given[image] = label  # An answer that was given after the file was saved stays.
        checking.set_skipped(skipped, True)
        if given:
            answers.answer(given)
        is_adopted = checking.adopt(run.rounds, answers.labels)
    notes = (
        []
        if is_adopted
        else ["The project has a longer round of checks on those photos, so these count as ordinary answers."]
    )
    if others:
        notes.append(
            f"These answers name no class, and count as unknown: {', '.join(map(repr, sorted(others)))}."
        )
    return notes


def write_counts(
    run_dir: Path,
    run: RunChecks,
    labels: Labels,
    answers: Answers,
    checking: Checking,
    notes: Sequence[str] = (),
) -> dict[str, Any]:
    """Writes counts.csv and counts.json, and returns the content of the latter. `found` is the run's own."""
    catalogue, renames = answers.catalogue, answers.classes.renames
    names = [name if name in labels.classes else renames.get(name, name) for name in run.classes]
    images = catalogue.images_of(find_photos(answers.store, run.pool))
    found, in_pool = np.full(catalogue.pool_size, UNKNOWN), (images >= 0) & (images < catalogue.pool_size)
    found[images[in_pool]] = _renumbered(run.found, names, labels.classes)[in_pool]
    whole = Parts([""], np.zeros(catalogue.pool_size, np.int32))
    sample = (labels, found[catalogue.copies], whole, checking.present, checking.skipped)

    rows = []
    for number, name in enumerate(run.classes):
        row: dict[str, Any] = {"class": name, "found": int(np.sum(run.found == number))}
        if names[number] in labels.classes:
            (count,) = count_class(labels.number_of(names[number]), *sample)
            rates = {
                rate: (value := getattr(count, rate)) and value._asdict() for rate in ("precision", "recall")
            }
            rows.append(row | count._asdict() | rates)
        else:  # The class has been dropped since.
            rows.append(row | Count(estimate=0)._asdict())
    (known,) = count_class(None, *sample)
    zeta, low, high = (
        None if each is None else 1 - each / catalogue.pool_size
        for each in (known.estimate, known.high, known.low)
    )
    notes = [*copies_notes(catalogue.copies), *count_notes(labels, checking), *notes]
    notes += [
        f"No check met {row['class']!r}, so only a range is known: {row['low']:,} to {row['high']:,} images."
        for row in rows
        if not row["checked"] and row["estimate"] is None
    ]
    counts = {
        "format_version": FORMAT_VERSION,
        "num_checks": checking.num_done(labels),
        "zeta": {"value": zeta, "low": low, "high": high},
        "classes": rows,
        "notes": notes,
    }
    # Two files can't be replaced at once. The old counts.json goes before the new table comes, so that a
    # command that is killed leaves the table alone at worst, and never two files that disagree.
    with replacing(run_dir / COUNTS_FILE) as partial:
        write_json(partial, counts)
        (run_dir / COUNTS_FILE).unlink(missing_ok=True)
        write_csv(run_dir / COUNTS_TABLE, _COLUMNS, ([row[column] for column in _COLUMNS] for row in rows))
    keep_later_checks(run_dir, names, images, catalogue, checking, labels)
    return counts


def count_lines(counts: dict[str, Any]) -> Iterator[str]:
    """The content of counts.json, for the console."""

    def share(estimate: dict[str, float] | None) -> str:
        if not estimate:
            return "not known"
        span = "{low:.0%} to {high:.0%}".format(**estimate)
        return span if estimate["value"] is None else f"{estimate['value']:.0%} ({span})"

    yield f"From {counts['num_checks']} checks, with 95% intervals:"
    for row in counts["classes"]:
        about = "no estimate" if row["estimate"] is None else f"about {row['estimate']:,}"
        found = f"The model found {row['found']:,}."
        yield f"  {row['class']}: {about} ({row['low']:,} to {row['high']:,}). {found}"
        if row.get("head_low") is not None:  # Earlier releases stored no head.
            head, tail = (range_text(row[f"{side}_low"], row[f"{side}_high"]) for side in ("head", "tail"))
            finds = f"the {row['found_at_draw']:,} finds at the draw"
            yield f"    Head: {head} of {finds}. Tail: {tail} of the rest."
        if row["precision"] or row["recall"]:
            yield f"    At the draw: precision {share(row['precision'])}, recall {share(row['recall'])}."
    yield f"Zeta, the share of other things: {share(counts['zeta'])}."
    yield from counts["notes"]

"""The last lines of a run's log. They end with what was found, how far to trust it, and what to do next."""

import logging
from collections.abc import Iterator
from typing import Any

from toor_tf.compat.results import IMPLIED_RESULT
from toor_tf.frozen.solver.words import LEAST_WEIGHT
from toor_tf.networks.pretrained import siglip_files
from toor_tf.project.next_commands import NextCommands, from_here, next_commands
from toor_tf.project.run_checks import COUNTS_FILE, count_lines
from toor_tf.serving.scores import accuracy_text
from toor_tf.storage.formats import read_versioned
from toor_tf.storage.run_folder import RunFolder
from toor_tf.training.report.formatting import counted, readable

Result = dict[str, Any]  # The content of result.json.

_LOG = logging.getLogger(__name__)
_MOST_CLASSES = 30  # That get a line each.
_MOST_NAMES = 8


def _span(ends: list[float] | None, title: str) -> str:
    return f" ({title}{ends[0]:.0%} to {ends[1]:.0%})" if ends else ""


def _accuracies(result: Result) -> Iterator[str]:
    if tuning := result["fine_tuning"]:
        frozen, tuned = (
            accuracy_text(tuning[f"{kind}_accuracy"], tuning["num_images"]) for kind in ("frozen", "tuned")
        )
        yield f"Fine-tuning is {'kept' if tuning['kept'] else 'dropped'}: {tuned}, against {frozen} without."
    if result["validation_note"]:
        yield f"No cross-validated accuracy. {result['validation_note']}"
    kind = "Cross-validated" if result["validation_method"] == "cross_validation" else "Validation"
    for part, title in (("validation", kind), ("test", "Test")):
        if (accuracy := result[f"{part}_accuracy"]) is None:
            continue
        text = accuracy_text(accuracy, result[f"num_{part}"], result[f"{part}_interval"])
        yield f"{title} accuracy: {text}"
        balanced = result[f"{part}_balanced_accuracy"]
        if balanced is not None and f"{balanced:.1%}" != f"{accuracy:.1%}":
            interval = _span(result[f"{part}_balanced_interval"], "95% interval ")
            yield f"Balanced {part} accuracy: {balanced:.1%}{interval}"
    if result["num_unlabeled"] and (result["validation_accuracy"], result["test_accuracy"]) != (None, None):
        yield "Accuracy only tells your classes from each other. It ignores the pool's other things."


def _found(result: Result) -> Iterator[str]:
    """A line for each class, or for the largest ones, and one for the rest of the pool."""
    tallies, total = result["found"], result["num_unlabeled"]
    if len(tallies) > _MOST_CLASSES:
        tallies = sorted(tallies, key=lambda tally: -tally["found"])
    rows = [
        (readable(tally["class"], 40), tally["found"], _remarks(tally)) for tally in tallies[:_MOST_CLASSES]
    ]
    if others := tallies[_MOST_CLASSES:]:
        rows.append((f"{len(others):,} more, see pool.csv", sum(tally["found"] for tally in others), ""))
    rows.append(("none of these", total - sum(tally["found"] for tally in tallies), ""))
    distinct = f", of which {result['num_distinct']:,} are distinct" if result["num_distinct"] < total else ""
    yield f"Found in the pool of {counted(total, 'image')}{distinct}:"
    width, digits = max(len(name) for name, _, _ in rows), len(f"{total:,}")
    for name, count, remarks in rows:
        yield f"  {name:<{width}}  {count:>{digits},}{remarks}"


def _remarks(tally: dict[str, Any]) -> str:
    remarks = [f"{tally['distinct']:,} distinct"] if tally["distinct"] < tally["found"] else []
    remarks += [f"{tally['answered']:,} by your answers"] if tally["answered"] else []
    return f"  ({', '.join(remarks)})" if remarks else ""


def _trust(result: Result, folder: RunFolder) -> Iterator[str]:
    tallies = result["found"] or ()  # Earlier releases stored none.
    if is_counted := (folder.path / COUNTS_FILE).exists():
        yield from count_lines(read_versioned(folder.path / COUNTS_FILE))
    if tallies and result["pool_f1"] is None and not is_counted:
        yield "These finds are the model's guess, and can be far off. Only checks count the classes."
    elif tallies and result["pool_f1"] is not None:
        precision, recall, f1 = (result[f"pool_{name}"] for name in ("precision", "recall", "f1"))
        yield (
            f"By the pool's true classes, which the model never saw, the mean class has a precision of "
            f"{precision:.0%}, a recall of {recall:.0%} and an F1 of {f1:.0%}."
        )
    if result["pool_auroc"] is not None:
        yield f"Pool AUROC: {result['pool_auroc']:.3f}"
    if (zeta := result["estimated_zeta"]) is not None and not is_counted:
        likely = _span(result["zeta_range"], "likely ")
        yield f"About {zeta:.0%} of the pool seems to be of other classes{likely}."


def _caveats(result: Result) -> Iterator[str]:
    source, detector = result["pool_source"], result["detector"]
    if source and source["kind"] != "same" and source["message"]:
        yield source["message"]
    if detector and not detector["reliable"]:
        yield detector["message"]


def _words(result: Result, folder: RunFolder) -> Iterator[str]:
    settings = folder.read_record().settings
    if weights := result["word_weights"]:
        unused = [readable(name, 40) for name, weight in weights.items() if weight < LEAST_WEIGHT]
        names = ", ".join(unused[:_MOST_NAMES]) + ", ..." * (len(unused) > _MOST_NAMES)
        yield (
            f"Words teach {len(weights) - len(unused)} of {len(weights)} class(es)."
            + f" They add little or nothing for: {names}" * bool(unused)
        )
    elif settings.is_frozen and not settings.words:
        download = "" if siglip_files.is_at_hand(None) else f" That downloads {siglip_files.SIZE}, once."
        yield f"If the classes have everyday names, add --words to let those teach too.{download}"


def _next_steps(commands: NextCommands) -> Iterator[str]:
    if commands.label:
        yield "Answer a few dozen images in your browser, which improves the result most:"
        yield f"  {commands.label}"
    if commands.sort:
        yield f"Sort the pool into a folder for each class:\n  {commands.sort}"
    if commands.estimate:
        yield "Count with 95% intervals, after about 150 checks in the page or in that file:"
        yield f"  {commands.estimate}"


def log_summary(folder: RunFolder, result: Result) -> None:
    result = IMPLIED_RESULT | result

    def say(*lines: str) -> None:
        if lines:
            _LOG.info("\n%s", "\n".join(lines))

    places = f"Model:  {from_here(result['export'])}", f"Report: {folder.path / 'report.html'}"
    say(*_accuracies(result), *places)
    if result["num_unlabeled"]:
        say(*(_found(result) if result["found"] else ()), *_trust(result, folder))
        say(*_words(result, folder))
    for caveat in _caveats(result):
        _LOG.warning("%s", caveat)
    say(*_next_steps(next_commands(folder, result, for_console=True)))

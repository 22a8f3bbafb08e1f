"""report.html: one self-contained page, written from the run folder alone."""

from pathlib import Path
from typing import Any

import jinja2

from toor_tf.compat.results import IMPLIED_RESULT
from toor_tf.errors import ToorError
from toor_tf.project.next_commands import NextCommands, next_commands
from toor_tf.project.outputs import OUTDATED_FILE, REPORT_FILE
from toor_tf.storage.atomic import write_text
from toor_tf.storage.formats import read_versioned
from toor_tf.storage.pool_table import RECYCLABLE
from toor_tf.storage.run_folder import RunFolder
from toor_tf.training.report import chart, formatting
from toor_tf.training.report.class_section import class_section
from toor_tf.training.report.curves import Records, learning_curves
from toor_tf.training.report.feature_maps import feature_maps
from toor_tf.training.report.pool_section import found_section, pool_section
from toor_tf.training.report.report_data import PoolCounts, load_report_data


def _check_finished(run_dir: Path) -> None:
    if (run_dir / "result.json").exists():
        return
    if (run_dir / "flags.cfg").exists():
        raise ToorError(
            f"The run in {run_dir} has not finished, so it has no result to report. "
            f"Finish it with: python -m toor_tf.train --flagfile={run_dir / 'flags.cfg'}"
        )
    raise ToorError(
        f"There is no run in {run_dir}. Give --run_dir a folder that python -m toor_tf.train wrote, "
        "such as runs/NAME."
    )


def _flag_lines(run_dir: Path) -> list[str]:
    path = run_dir / "flags.cfg"
    if not path.is_file():
        return []
    return path.read_text(encoding="utf-8-sig", errors="backslashreplace").splitlines()


def _recycles(records: Records, pool_counts: PoolCounts | None) -> bool:
    """Whether gamma ever rose above 0, or any image is recyclable."""
    return any(record.get("schedules/gamma") for record in records) or bool(
        pool_counts and pool_counts.verdict_counts[RECYCLABLE]
    )


def _content(run_dir: Path) -> dict[str, Any]:
    result = IMPLIED_RESULT | read_versioned(run_dir / "result.json")
    records = read_versioned(run_dir / "history.json")["records"]
    report_data = load_report_data(run_dir)
    classes = [formatting.readable(name) for name in result["classes"]]
    recycles = _recycles(records, report_data.pool_counts)
    pool, found, maps = None, None, []
    if report_data.pool_counts and report_data.gallery:
        pool = pool_section(
            report_data.pool_counts, report_data.gallery, classes, result["detector"], recycles
        )
        found = found_section(run_dir, report_data.pool_counts, report_data.gallery, classes, result["found"])
    if report_data.tsne_map:
        maps = feature_maps(report_data.tsne_map, classes, has_truth=bool(pool and pool.counts_by_truth))
    matrix, folder = result["confusion_matrix"], RunFolder(run_dir)
    commands = next_commands(folder, result, for_console=False) if folder.settings() else NextCommands()
    curves = (
        learning_curves(records, result["best_step"], result["num_validation"], recycles)
        if result["steps"]
        else []
    )
    return {
        "title": formatting.title(result["classes"], result["num_unlabeled"]),
        "run_name": run_dir.resolve().name,
        "result": result,
        "classes": classes,
        "curves": curves,
        "scores": class_section(matrix, result["per_class"]) if matrix and len(classes) > 1 else None,
        "review": report_data.review,
        "commands": commands,
        "found": found,
        "pool": pool,
        "maps": maps,
        "num_mapped": len(report_data.tsne_map.points) if report_data.tsne_map else 0,
        "is_outdated": (run_dir / OUTDATED_FILE).exists(),
        "flags": _flag_lines(run_dir),
    }


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("toor_tf.training.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    for function in (
        formatting.readable,
        formatting.file_name,
        formatting.percent,
        formatting.number,
        formatting.counted,
        formatting.span,
        formatting.evidence,
        formatting.duration,
    ):
        environment.filters[function.__name__] = function
    environment.globals.update(verdict_names=chart.VERDICT_NAMES, verdict_colors=chart.VERDICT_COLORS)
    return environment.get_template("report.html")


def write_report(run_dir: Path) -> Path:
    """Writes the page of the finished run in `run_dir`, and returns its path."""
    _check_finished(run_dir)
    template = _template()
    try:
        RunFolder(run_dir).follow_move()
        page = template.render(_content(run_dir))
    except (LookupError, jinja2.UndefinedError) as error:
        raise ToorError(
            f"The files in {run_dir} are incomplete or come from different runs ({error}). "
            "Restore them, or train again with a new --run_dir."
        ) from error
    target = run_dir / REPORT_FILE
    write_text(target, page)
    return target

"""Applies the command line's settings to a pipeline.

An override replaces the shared setting. Where panels, rows or columns vary that setting, writing
over them would leave equal runs under different names, so it narrows the grid instead.
"""

import dataclasses
from typing import Any, TypeVar

from toor_tf.config.settings import Settings, flag_text
from toor_tf.errors import ToorError
from toor_tf.training.experiments.pipeline import RESERVED_SETTINGS, Entry, Panel, Pipeline, swept_column

_Entry = TypeVar("_Entry", bound=Entry)


def overridden(pipeline: Pipeline, overrides: Settings) -> Pipeline:
    for setting, value in overrides.given().items():
        if setting in RESERVED_SETTINGS:
            raise ToorError(f"The experiment sets --{setting} for each run. {RESERVED_SETTINGS[setting]}")
        pipeline = _with_override(pipeline, setting, value)
    return dataclasses.replace(pipeline, overrides=overrides)


def _with_override(pipeline: Pipeline, setting: str, value: Any) -> Pipeline:
    panels = tuple(
        _narrowed_panel(panel, pipeline, setting, value)
        for panel in _narrowed(pipeline.panels, setting, value)
    )
    keeping = dict.fromkeys(
        entry.name
        for panel in panels
        for entry in (panel, *panel.rows, *panel.columns)
        if entry.settings.get(setting, value) != value
    )
    notes = (f"These keep their own {setting}: {'; '.join(keeping)}.",) if keeping else ()
    return dataclasses.replace(
        pipeline, settings={**pipeline.settings, setting: value}, panels=panels, notes=pipeline.notes + notes
    )


def _narrowed_panel(panel: Panel, pipeline: Pipeline, setting: str, value: Any) -> Panel:
    swept = panel.swept == setting
    columns = (swept_column(setting, value),) if swept else _narrowed(panel.columns, setting, value)
    # The paper's figures say nothing about another data set.
    other_data = setting == "dataset" and {**pipeline.settings, **panel.settings}.get(setting, value) != value
    return dataclasses.replace(
        panel,
        rows=_narrowed(panel.rows, setting, value),
        columns=columns,
        paper={} if other_data else panel.paper,
    )


def _narrowed(entries: tuple[_Entry, ...], setting: str, value: Any) -> tuple[_Entry, ...]:
    """What is left of one axis of the grid."""
    values = [entry.settings.get(setting) for entry in entries]
    if value in values:
        return tuple(entry for entry, own in zip(entries, values, strict=True) if own in (value, None))
    if None in values:
        return entries  # An ablation: the override moves the baseline, and the ablated entries stay.
    renamed = [_renamed(entry, setting, value) for entry in entries]
    if all(entry == renamed[0] for entry in renamed):
        return (renamed[0],)  # They differ in nothing else, so one entry can stand for them all.
    if len(set(values)) == 1:
        return tuple(_with_setting(entry, setting, value) for entry in entries)
    raise ToorError(
        f"--{setting}={flag_text(value)} is not in this grid. Use one of "
        f"{', '.join(dict.fromkeys(map(flag_text, values)))}, or add it to a copy of the file."
    )


def _with_setting(entry: _Entry, setting: str, value: Any) -> _Entry:
    return dataclasses.replace(entry, settings={**entry.settings, setting: value})


def _renamed(entry: _Entry, setting: str, value: Any) -> _Entry:
    """`entry` with the override and named after it, without the paper's figures that it had."""
    changes: dict[str, Any] = {"paper": {}} if isinstance(entry, Panel) else {}
    name = f"{setting}={flag_text(value)}"
    return dataclasses.replace(_with_setting(entry, setting, value), name=name, **changes)

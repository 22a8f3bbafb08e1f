"""Reads a pipeline file. docs/experiments.md describes the format."""

import re
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import yaml
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError, suggestion
from toor_tf.storage.text_encodings import read_text
from toor_tf.training.experiments.pipeline import (
    FIGURES,
    RESERVED_SETTINGS,
    Entry,
    Estimate,
    Panel,
    Pipeline,
    parse_seeds,
    swept_column,
)

_NULLS = ("", "~", "null", "Null", "NULL")
_ESTIMATE = re.compile(r"(\d+(?:\.\d+)?)(?:\s*(?:±|\+/?-)\s*(\d+(?:\.\d+)?))?")


class _TextLoader(yaml.BaseLoader):
    """Leaves scalars as text, so that `on` is no boolean and `010` no octal. Refuses a repeated key."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        names = [key.value for key, _ in node.value]
        for place, (key, _) in enumerate(node.value):
            if key.value in names[:place]:
                raise yaml.MarkedYAMLError(
                    problem=f"{key.value!r} is given twice", problem_mark=key.start_mark
                )
        return super().construct_mapping(node, deep)


def _setting(name: str, value: Any) -> Any:
    if name in RESERVED_SETTINGS:
        raise ValueError(f"The experiment sets {name} for each run. {RESERVED_SETTINGS[name]}")
    if value in _NULLS:
        raise ValueError(f"{name!r} has no value. Write `name: value`, and decimals with a point.")
    try:
        return getattr(Settings.from_mapping({name: value}), name)
    except ToorError as error:
        raise ValueError(str(error)) from error


def _settings(texts: dict[str, Any]) -> dict[str, Any]:
    return {name: _setting(name, value) for name, value in texts.items()}


def _sweep(sweep: dict[str, list[Any]]) -> dict[str, list[Any]]:
    if len(sweep) != 1:
        raise ValueError("A sweep names one setting, such as `zeta: [0, 0.5]`.")
    [(name, texts)] = sweep.items()
    values = [_setting(name, text) for text in texts]
    if len(set(values)) < len(values):
        raise ValueError("A value is given twice. Remove one.")
    return {name: values}


def _estimate(text: Any) -> Estimate | None:
    if text in _NULLS:
        return None
    if not (match := _ESTIMATE.fullmatch(str(text))):
        raise ValueError(f"{text!r} is not a figure such as 78.25 or 78.25 +- 0.62.")
    return Estimate(float(match[1]), float(match[2]) if match[2] else None)


_ONE_OR_LIST = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
_MAY_BE_EMPTY = BeforeValidator(lambda value: {} if value in _NULLS else value)
_Settings = Annotated[dict[str, str | list[str]], _MAY_BE_EMPTY, AfterValidator(_settings)]
_Entries = Annotated[dict[str, _Settings], Field(min_length=1)]
_Values = Annotated[list[str | list[str]], Field(min_length=1), _ONE_OR_LIST]
_Estimates = Annotated[list[Annotated[Estimate | None, BeforeValidator(_estimate)]], _ONE_OR_LIST]


class _PanelKeys(BaseModel):
    model_config = ConfigDict(extra="forbid")

    settings: _Settings = {}
    rows: _Entries = {}
    columns: _Entries = {}
    sweep: Annotated[dict[str, _Values], AfterValidator(_sweep)] = {}
    paper: dict[str, dict[str, _Estimates]] = {}  # By figure and row.


class _FileKeys(_PanelKeys):
    title: str = ""
    note: str = ""
    seeds: list[str] = ["0"]  # No single value, since `seeds: 5` could mean five seeds, or the seed 5.
    figures: Annotated[list[str], Field(min_length=1), _ONE_OR_LIST] = ["test_accuracy"]
    plot: bool = False
    plot_history: bool = False
    panels: dict[str, Annotated[_PanelKeys, _MAY_BE_EMPTY]] = {}


def read_pipeline(path: Path) -> Pipeline:
    if not path.is_file():
        hint = suggestion(str(path), map(str, path.parent.glob("*.y*ml")))
        raise ToorError(f"There is no file {path}.{hint}")
    text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")  # Text pasted from a web page has them.
    try:
        return _pipeline(path.stem, _FileKeys.model_validate(yaml.load(text, _TextLoader) or {}))
    except yaml.YAMLError as error:
        raise ToorError(f"{path} is not valid YAML: {error}") from error
    except ValidationError as error:
        first = error.errors()[0]
        message = first["msg"].removeprefix("Value error, ")
        if first["type"] == "extra_forbidden":
            known = (_PanelKeys if first["loc"][0] == "panels" else _FileKeys).model_fields
            message = _unknown(str(first["loc"][-1]), known)
        raise ToorError(
            f"{path}, under {' > '.join(map(str, first['loc'])) or 'the top'}: {message}"
        ) from error
    except ToorError as error:
        raise ToorError(f"{path}: {error}") from error


def _unknown(name: str, known: Collection[str]) -> str:
    return f"{name!r} is unknown.{suggestion(name, known)} Use one of: {', '.join(known)}."


def _check_known(key: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise ToorError(f"In `{key}`, {_unknown(name, known)}")


def _pipeline(name: str, top: _FileKeys) -> Pipeline:
    _check_known("figures", top.figures, FIGURES)
    if top.panels and top.paper:
        raise ToorError("With `panels`, put `paper` inside each panel.")
    given = top.panels or {"": _PanelKeys.model_construct(paper=top.paper)}
    panels = tuple(_panel(title, own, top) for title, own in given.items())
    if top.plot and not all(panel.columns[0].name for panel in panels):
        raise ToorError("A plot needs `sweep` or `columns` for its horizontal axis.")
    return Pipeline(
        name=name,
        title=top.title or name,
        notes=(top.note,) if top.note else (),
        seeds=parse_seeds(top.seeds),
        settings=top.settings,
        panels=panels,
        figures=tuple(dict.fromkeys(top.figures)),
        plot=top.plot,
        plot_history=top.plot_history,
    )


def _panel(name: str, own: _PanelKeys, top: _FileKeys) -> Panel:
    """A panel takes the rows and the columns that it does not give from the top of the file."""
    rows = tuple(Entry(*entry) for entry in (own.rows or top.rows).items())
    if not rows:
        raise ToorError("`rows` is missing. Name at least one, such as `TOOR: {method: toor}`.")
    axis = own if own.columns or own.sweep else top
    if axis.columns and axis.sweep:
        raise ToorError("Give `sweep` or `columns`, not both.")
    columns = [Entry(*entry) for entry in axis.columns.items()]
    columns += [swept_column(setting, value) for setting, values in axis.sweep.items() for value in values]
    by_columns = {setting for column in columns for setting in column.settings}
    for row in rows:
        if both := sorted(by_columns.intersection(row.settings)):
            raise ToorError(f"The columns set {both[0]} too, like the row {row.name!r}. Keep one.")
    columns = columns or [Entry()]
    paper = _paper(own, top.figures, rows, columns)
    swept = next(iter(axis.sweep), None)
    return Panel(name, own.settings, rows=rows, columns=tuple(columns), swept=swept, paper=paper)


def _paper(
    keys: _PanelKeys, figures: Sequence[str], rows: Sequence[Entry], columns: Sequence[Entry]
) -> dict[tuple[str, str, str], Estimate]:
    _check_known("paper", keys.paper, figures)
    paper: dict[tuple[str, str, str], Estimate] = {}
    for figure, by_row in keys.paper.items():
        _check_known("paper", by_row, [row.name for row in rows])
        for row, cells in by_row.items():
            if len(cells) != len(columns):
                raise ToorError(
                    f"In `paper`, {row!r} needs {len(columns)}, one figure a column, and has {len(cells)}. "
                    "Write null where the paper has none, and decimals with a point."
                )
            paper |= {
                (figure, row, each.name): cell for each, cell in zip(columns, cells, strict=True) if cell
            }
    return paper

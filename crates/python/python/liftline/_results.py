"""What jobs return, beside models."""

import html
import pathlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import Floats
from ._errors import SettingError
from ._frames import Path
from ._native import Drawing
from ._tables import as_html, as_text, pandas, shortened, spelled

#: The names of a table's columns, and its rows.
Table = tuple[list[str], Floats]


def columns_of(table: Table) -> dict[str, Floats]:
    names, rows = table
    return dict(zip(names, np.ascontiguousarray(rows.T), strict=True))


def by_name(names: Sequence[str], values: Floats) -> str:
    pairs = [f"{name}: {value:.4g}" for name, value in zip(names, values, strict=False)]
    return ", ".join(pairs if len(pairs) <= 8 else [*pairs[:8], "…"])


@dataclass(frozen=True)
class Figure:
    """A chart in SVG. A notebook shows it."""

    svg: str

    def save(self, path: Path) -> None:
        """Writes the SVG file."""
        if pathlib.Path(path).suffix.lower() in (".png", ".jpg", ".jpeg", ".pdf"):
            raise SettingError(f"a figure is saved as SVG alone; end {path} with .svg")
        pathlib.Path(path).write_text(self.svg, encoding="utf-8")

    def _repr_svg_(self) -> str:
        return self.svg

    def __repr__(self) -> str:
        return "<liftline.Figure; show it in a notebook, or save() it as SVG>"


class Report(Mapping[str, Any]):
    """Facts under the keys of the command's JSON, as items or as attributes.

    Its `notices` are the warnings that the job gave.
    """

    def __init__(self, fields: Mapping[str, Any]) -> None:
        self._fields = {key: _nested(value) for key, value in fields.items()}

    def __getitem__(self, key: str) -> Any:
        return self._fields[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __len__(self) -> int:
        return len(self._fields)

    def __getattr__(self, key: str) -> Any:
        # While it is being unpickled, it has no fields yet.
        if key in self.__dict__.get("_fields", ()):
            return self._fields[key]
        raise AttributeError(f"{type(self).__name__} has no {key!r}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._fields]

    def to_frame(self) -> Any:
        """A pandas frame: the `ranking` if it has one, and otherwise one row of its facts."""
        return self.get("ranking", Records([self])).to_frame()

    def _flat(self, prefix: str = "") -> dict[str, Any]:
        """The fields, with those of an inner report as `outer.inner`. Keywords stay together."""
        fields: dict[str, Any] = {}
        for key, value in self.items():
            if isinstance(value, Report) and key != "keywords":
                fields |= value._flat(f"{prefix}{key}.")
            else:
                fields[prefix + key] = dict(value) if isinstance(value, Report) else value
        return fields

    def _sections(self) -> tuple[list[list[str]], dict[str, list[list[str]]]]:
        """A row for each plain fact, and the rows of each table."""
        facts, tables = [], {}
        for key, value in self._flat().items():
            if isinstance(value, Records):
                tables[key] = value._rows()
            elif key == "notices":
                facts += [["notice", spelled(notice)] for notice in value]
            elif value is not None and spelled(value) != "[]":
                facts.append([key, spelled(value)])
        return facts, tables

    def __repr__(self) -> str:
        facts, tables = self._sections()
        lines = [f"{key}:\n{as_text(rows, indent=2)}" for key, rows in tables.items()]
        return "\n".join([as_text(facts), *lines])

    def _repr_html_(self) -> str:
        facts, tables = self._sections()
        parts = [as_html(rows, caption=key) for key, rows in tables.items()]
        return as_html(facts, has_header=False) + "".join(parts)


class Records(list[Report]):
    """A list of reports of one kind, which shows as a table."""

    def to_frame(self) -> Any:
        """A pandas frame with a row for each."""
        return pandas().DataFrame([report._flat() for report in self])

    def _rows(self) -> list[list[str]]:
        records = [report._flat() for report in self]
        keys = dict.fromkeys(key for record in records for key in record)
        # Keywords are long, and so go last.
        names = sorted(keys, key=lambda key: key == "keywords")
        return shortened([names, *([spelled(own.get(name)) for name in names] for own in records)])

    def __repr__(self) -> str:
        return as_text(self._rows())

    def _repr_html_(self) -> str:
        return as_html(self._rows())


def _nested(value: Any) -> Any:
    if isinstance(value, dict):
        return Report(value)
    if isinstance(value, list):
        items = [_nested(item) for item in value]
        are_reports = items and all(isinstance(item, Report) for item in items)
        return Records(items) if are_reports else items
    return value


class Inspection(Report):
    """A model's size, fit, spectrum, stability and coverage, as `liftline inspect --json` has them.

    `eigenvalues` is a complex array, the largest first. What could not be computed is `None`.
    """

    def __init__(self, fields: Mapping[str, Any], drawing: Drawing) -> None:
        super().__init__(fields)
        self._drawing = drawing
        if self.eigenvalues is not None:
            self._fields["eigenvalues"] = np.array([complex(*parts) for parts in self.eigenvalues])

    def to_frame(self) -> Any:
        """A pandas frame with a row for each eigenvalue."""
        columns = {
            "eigenvalue": self.eigenvalues,
            "time_scale": self.time_scales,
            "frequency": self.frequencies,
            "residual": self.residuals,
        }
        return pandas().DataFrame({key: own for key, own in columns.items() if own is not None})

    def plot(self) -> Figure:
        """The spectrum and the coverage; of a state-space model, its poles and step responses."""
        return Figure(self._drawing.svg())


class Run(Report):
    """A simulated closed loop: its outcome, and in `table` each column of its record."""

    def __init__(self, fields: Mapping[str, Any], table: Table, drawing: Drawing) -> None:
        super().__init__(fields)
        self.table = columns_of(table)
        self._drawing = drawing

    def to_frame(self) -> Any:
        """The `table` as a pandas frame."""
        return pandas().DataFrame(self.table)

    def plot(self) -> Figure:
        """The states and the inputs over time."""
        return Figure(self._drawing.svg())


class Comparison(Report):
    """The kinds of model side by side, on rows that none of them saw.

    Each of its `contenders` has its errors, and the `keywords` with which `fit` makes it.
    """

    def __init__(self, fields: Mapping[str, Any], errors: list[list[str]], page: str) -> None:
        super().__init__(fields)
        self._errors = errors
        self.html = page

    def to_frame(self) -> Any:
        """A pandas frame with a row for each of its `contenders`."""
        return self.contenders.to_frame()

    def save(self, path: Path) -> None:
        """Writes the HTML page, which needs no other file."""
        pathlib.Path(path).write_text(self.html, encoding="utf-8")

    def _repr_html_(self) -> str:
        # In a frame of its own, the page's style leaves the notebook's alone.
        page = html.escape(self.html)
        return f'<iframe srcdoc="{page}" sandbox style="width:100%;height:40em;border:0"></iframe>'

    def __repr__(self) -> str:
        return as_text(self._errors)


class Prediction:
    """A model's run over logged inputs. Its arrays have a row for each row that was run.

    Attributes:
        states: Rows × states: measured during each warm-up, and predicted after it.
        measured: The same as they were logged, with NaN for a missing reading.
        rmse: The root mean square error of each state over the scored rows.
        names: The names of the states.
        episode: The episode of each row, counted from 0.
        row: Its number in its file or frame.
        scored: Whether it counts in `rmse`.
        time: Its time in seconds, if the data has one.
        report: What `liftline predict --json` prints.
    """

    def __init__(self, fields: Mapping[str, Any], table: Table, drawing: Drawing) -> None:
        self.report = Report(fields)
        self.names: list[str] = self.report.states
        self.rmse: Floats = np.array(self.report.rmse)
        self._drawing = drawing

        # The columns are episode, row, scored, any time, the states, and their measurements. They
        # are taken by position, since a state may be named like any of the others.
        self._header, rows = table
        count = len(self.names)
        self.episode: NDArray[np.intp] = rows[:, 0].astype(np.intp)
        self.row: NDArray[np.intp] = rows[:, 1].astype(np.intp)
        self.scored: NDArray[np.bool_] = rows[:, 2].astype(bool)
        self.time: Floats | None = rows[:, 3].copy() if rows.shape[1] > 3 + 2 * count else None
        self.states: Floats = rows[:, -2 * count : -count].copy()
        self.measured: Floats = rows[:, -count:].copy()

    def to_frame(self) -> Any:
        """A pandas frame with the columns of `liftline predict -o`."""
        columns: list[NDArray[Any]] = [self.episode, self.row, self.scored]
        columns += [] if self.time is None else [self.time]
        columns += [*self.states.T, *self.measured.T]
        return pandas().DataFrame(dict(enumerate(columns))).set_axis(self._header, axis=1)

    def plot(self) -> Figure:
        """The predicted states beside the measured ones, and the inputs."""
        return Figure(self._drawing.svg())

    def __repr__(self) -> str:
        errors = by_name(self.names, self.rmse) or "of no row"
        return f"<liftline.Prediction of {len(self.states)} rows; RMSE {errors}>"

    def _repr_html_(self) -> str:
        return self.report._repr_html_()


@dataclass(frozen=True, eq=False)
class Plan:
    """What MPC last planned.

    Attributes:
        inputs: Horizon × inputs, from the one that is applied now.
        states: Horizon × states, from the next one.
        cost: The objective, without the penalties of soft bounds.
        violation: The furthest that a planned state is outside its bounds.
        iterations: Those that the solver took.
    """

    inputs: Floats
    states: Floats
    cost: float
    violation: float
    iterations: int

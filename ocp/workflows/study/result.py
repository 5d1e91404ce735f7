"""A study's results, and the summaries made from them."""

import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ocp import display
from ocp.errors import InputError, SolveError
from ocp.files import PathLike
from ocp.files.formats import csv_text, jsonable
from ocp.files.writing import write_files
from ocp.model.groups.quantities import by_family
from ocp.workflows.study.correlation import prcc
from ocp.workflows.study.folder import JOURNAL, PLAN, RESULTS, Journal, read_plan
from ocp.workflows.study.point import TIMES, Record, read_curves
from ocp.workflows.study.table import Table
from ocp.workflows.study.tradeoff import weights_among

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Plot = Literal["results", "prcc", "bands", "shares", "tradeoff"]
PERCENTILES = (5, 25, 50, 75, 95)
_MOST_CURVES = 2000  # in the bands, so that memory stays flat


@dataclass(frozen=True)
class Layout:
    """What the plots must know of a study's tables."""

    columns: dict[str, str]  # of each key
    strategy_column: str
    is_grid: bool
    weights: tuple[str, ...]  # the keys that change only the objective


class Study(display.Displayed):
    """What `ocp.study` and `ocp.load_study` return. Summaries cover the rows that converged."""

    def __init__(self, folder: Path) -> None:
        self._plan = read_plan(folder)
        self._table = Table(self._plan)
        self._journal = Journal(folder, len(self._plan.design.points))
        self.folder, self._temporary = folder, False
        self.model = self._plan.model
        self.keys = self._plan.design.keys  # what is varied
        self.strategies = self._plan.strategies
        self._rows: list[list[Any]] = []
        self._statuses: Counter[str] = Counter()
        self._best: Counter[str] = Counter()
        self._start_matters, self._warned, self._without_R0 = False, 0, 0
        for record in self._journal.records():
            self._rows += self._table.rows(record)
            statuses = [row["status"] for row in record["rows"]]
            self._statuses.update(statuses)
            self._best.update([] if "failed" in statuses else [record["best"]])
            self._without_R0 += bool(self.model.analysis.infected) and "R0" in record and record["R0"] is None
            self._start_matters |= record.get("start_matters", False)
            self._warned += sum(row["status"] == "converged" and bool(row["message"]) for row in record["rows"])

    @property
    def solved(self) -> int:
        """The number of rows that converged. Like `failed` and `pending`, it counts each strategy at each point."""
        return self._statuses["converged"]

    @property
    def failed(self) -> int:
        return self._statuses["failed"]

    @property
    def pending(self) -> int:
        """The rows that an interrupted study has yet to solve."""
        return len(self._plan.design.points) * len(self.strategies) - len(self._rows)

    @property
    def warnings(self) -> tuple[str, ...]:
        notes = {
            "There are several local optima, so no point was started from its neighbour.": self._start_matters,
            "The summaries leave out what failed, which may bias them. See the column `message`.": self.failed
            and self.solved,
            f"{self._warned} of the converged rows came with a warning, in the column `message`.": self._warned,
            f"R0 is undefined at {self._without_R0} of the points, so its column is empty there. One cause is rates "
            "that change with time. `ocp analyze` gives the reason.": self._without_R0,
            f"The study is unfinished: {self.pending} rows are left. The same command resumes it.": self.pending,
        }
        return tuple(note for note, applies in notes.items() if applies)

    def to_frame(self) -> "pd.DataFrame":
        """The table of results.csv."""
        return _frame(self._rows, self._table.header).astype(dict.fromkeys(self._table.figures, float))

    def prcc(self) -> "pd.DataFrame":
        """The partial rank correlation of each figure with each key, with its 95% confidence interval."""
        table, frame, rows = self._table, self._converged, []
        for strategy in self.strategies:
            own = frame[frame[table.strategy] == strategy]
            for figure in table.figures:
                found = prcc(
                    own[table.keys].to_numpy(float), own[figure].to_numpy(float), 10 * self._plan.settings["tol"]
                )
                rows += [[strategy, figure, key, *values] for key, values in zip(self.keys, found, strict=True)]
        return _frame(rows, ["strategy", "figure", "key", "prcc", "low", "high", "p_value"])

    def bands(self, strategy: str | None = None) -> "pd.DataFrame":
        """Percentiles of each state and control over time, among the `count` rows whose horizon reaches that far.

        `strategy` is by default the one that is best most often. A family also has rows under its own name, as S[age],
        for the total of states or the mean of controls.
        """
        strategy = strategy or max(self.strategies, key=lambda name: self._best[name])
        if strategy not in self.strategies:
            raise InputError(f"strategy: the study has no '{strategy}'. It has {', '.join(self.strategies)}.")
        own = self._converged[self._converged[self._table.strategy] == strategy].iloc[:, 0].to_numpy()
        if not own.size:
            raise SolveError(f"No point converged under strategy {strategy}, so there are no bands.")
        points = np.sort(np.random.default_rng(0).permutation(own)[:_MOST_CURVES]).tolist()
        names, start = [*self.model.states, *self.model.controls], self.model.start
        ends, curves = np.empty(len(points)), np.empty((len(points), TIMES, len(names)), np.float32)
        for i, (_, row) in enumerate(self._rows_at(points, strategy)):
            ends[i], curves[i] = row["final_time"], read_curves(row)
        for family in (each for each in by_family(self.model.groups, list(names)) if each.is_family):
            own = family.of(curves, names)
            whole = own.mean(-1) if family.members[0] in self.model.controls else own.sum(-1)
            names, curves = [*names, family.name], np.dstack([curves, whole])
        rows = []
        for t in np.linspace(start, ends.max(), TIMES):
            (alive,) = np.nonzero(ends >= t)
            place = (t - start) / (ends[alive] - start) * (TIMES - 1)
            left = np.minimum(place.astype(int), TIMES - 2)
            share = (place - left)[:, None]
            values = (1 - share) * curves[alive, left] + share * curves[alive, left + 1]
            levels = np.percentile(values, PERCENTILES, axis=0).T
            rows.append([[strategy, name, t, len(alive), *level] for name, level in zip(names, levels, strict=True)])
        columns = ["strategy", "name", "t", "count", *(f"p{level}" for level in PERCENTILES)]
        return _frame([row for one_name in zip(*rows, strict=True) for row in one_name], columns)

    def shares(self) -> "pd.DataFrame":
        """How often each strategy has the best objective, among the points at which none failed."""
        total = self._best.total() or np.nan
        rows = [[name, self._best[name], self._best[name] / total] for name in self.strategies]
        return _frame(rows, ["strategy", "count", "share"])

    def tradeoff(self) -> "pd.DataFrame":
        """Cost and effect on a grid that varies a weight, with every point priced at the model's own weights."""
        if not self._weights:
            raise InputError("tradeoff: it needs a cost, an effect, and a grid over a weight that the dynamics lack.")
        rows = [
            [*self._plan.design.values(point).values(), row["strategy"], row["cost"], row["effect"]]
            for point, row in self._rows_at(self._journal.points)
            if "cost" in row
        ]
        return _frame(rows, [*self._table.keys, *self._table.ours(["strategy", "cost", "effect"])])

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        summaries = {kind: getattr(self, kind)().to_dict("records") for kind in self._summaries if kind != "bands"}
        return jsonable(
            {
                "model": self.model.name,
                "folder": self.folder,
                "keys": self.keys,
                "strategies": self.strategies,
                "points": len(self._plan.design.points),
                "solved": self.solved,
                "failed": self.failed,
                "infeasible": self._statuses["infeasible"],
                "pending": self.pending,
                **{kind: summaries.get(kind) for kind in ("prcc", "shares", "tradeoff")},
                "warnings": self.warnings,
            }
        )

    def plot(self, kind: Plot = "results", *, strategy: str | None = None, ax: "Axes | None" = None) -> "Figure":
        """The objective against each key, or a summary. "prcc" and "bands" show one strategy, as `bands` does.

        "shares", "tradeoff" and the results against a single key can be drawn into `ax`.
        """
        columns = dict(zip(self.keys, self._table.keys, strict=True))
        layout = Layout(columns, self._table.strategy, self._plan.design.is_grid, self._weights)
        return display.plot_study(
            self, layout, kind, strategy or max(self.strategies, key=lambda name: self._best[name]), ax
        )

    def save(self, folder: PathLike | None = None, *, plots: bool = True, force: bool = False) -> Path:
        """Write the table and each summary that applies, as CSV and PNG, by default into the study's own folder.

        Returns the folder. InputError if a file that ocp did not write is in the way, unless `force` is given.
        """
        import pandas as pd

        tables: dict[Plot, pd.DataFrame] = {kind: getattr(self, kind)() for kind in self._summaries if kind != "bands"}
        if self.solved:
            tables["bands"] = pd.concat(map(self.bands, self._converged[self._table.strategy].unique()))
        files: dict[str, str | bytes] = {
            f"{kind}.csv": csv_text([frame.columns, *frame.itertuples(index=False)]) for kind, frame in tables.items()
        }
        if (
            folder is not None and Path(folder).expanduser().absolute() != self.folder
        ):  # the study's own results.csv is the run's to write
            files["results.csv"] = csv_text([self._table.header, *self._rows])
        if plots and self.solved:
            kinds: list[Plot] = ["results", *self._summaries]
            files |= {f"{kind}.png": display.render(self.plot(kind), "png", dpi=150) for kind in kinds}
        return write_files(self.folder if folder is None else folder, files, force)

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A temporary folder goes with its study, so a pickle or a copy carries the files."""
        if not self._temporary:
            return super().__reduce_ex__(protocol)
        return _restored, ({name: (self.folder / name).read_bytes() for name in (PLAN, JOURNAL, RESULTS)},)

    def __repr__(self) -> str:
        return f"<Study of {self.model.name} over {', '.join(self.keys)}: {self.solved} solved, {self.failed} failed>"

    @cached_property
    def _converged(self) -> "pd.DataFrame":
        frame = self.to_frame()
        return frame[frame["status"] == "converged"]

    @cached_property
    def _weights(self) -> tuple[str, ...]:
        return weights_among(self.model, self.keys) if self._plan.design.is_grid else ()

    @cached_property
    def _summaries(self) -> list[Plot]:
        """Those that have something to say of this study."""
        applies: dict[Plot, Any] = {
            "prcc": (len(self.keys) > 1 or not self._plan.design.is_grid) and self.prcc()["prcc"].notna().any(),
            "bands": self.solved,
            "shares": len(self.strategies) > 1 and self._best,
            "tradeoff": self._weights and len(self.tradeoff()) > 1,
        }
        return [kind for kind, holds in applies.items() if holds]

    def _rows_at(self, points: list[int], strategy: str | None = None) -> Iterator[tuple[int, Record]]:
        for record in self._journal.records(points):
            yield from ((record["point"], row) for row in record["rows"] if strategy in (None, row["strategy"]))


def temporary_study(folder: Path) -> Study:
    """The study in a folder that is removed with it."""
    study = Study(folder)
    study._temporary = True
    weakref.finalize(study, shutil.rmtree, folder, ignore_errors=True)
    return study


def _restored(files: dict[str, bytes]) -> Study:
    return temporary_study(write_files(tempfile.mkdtemp(prefix="ocp-study-"), files, listing=False))


def load_study(folder: PathLike) -> Study:
    """Open a study's folder, finished or not. The model file is not needed.

    Raises:
        InputError: the folder holds no study, it is damaged, or a later ocp wrote it.
    """
    return Study(Path(folder).expanduser().absolute())


def _frame(rows: list[list[Any]], columns: list[str]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(rows, columns=columns)

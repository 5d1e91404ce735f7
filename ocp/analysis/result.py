"""What `analyze` returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp import display
from ocp.analysis.branching import Branching, branching
from ocp.analysis.diagnostics import Coverage, Reason, Undefined
from ocp.analysis.equilibria import Equilibrium
from ocp.analysis.flows import Flows
from ocp.analysis.generation import Block
from ocp.analysis.sensitivity import infection_rate, threshold
from ocp.analysis.system import FrozenDynamics
from ocp.diagnostics import Caveat
from ocp.errors import InputError
from ocp.expressions.hints import suggest
from ocp.expressions.notation import canonical, subscripted
from ocp.expressions.printing import to_text
from ocp.expressions.tree import Expression, tables_in
from ocp.files.formats import jsonable
from ocp.model.schema import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ocp.analysis.posedness import WellPosedness
    from ocp.display import Section


@dataclass(frozen=True)
class Formulas:
    """An analysis's expression trees, from which it is written out."""

    R0: Expression | None
    free_state: dict[str, Expression]
    new_infections: dict[str, Expression]  # by infected class, like `transitions`
    transitions: dict[str, Expression]
    outside_inflows: tuple[Expression, ...]  # into the infected classes, from no class


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(display.Displayed):
    """What `ocp.analyze` returns."""

    model: Model
    controls: dict[str, float]  # the constant value of each
    R0: float | None
    free_state: dict[str, float] | None
    continuum: bool  # the free equilibrium is one of many
    sensitivity: dict[str, float]
    thresholds: dict[str, float | None]
    equilibria: tuple[Equilibrium, ...]
    well_posedness: "WellPosedness"
    _given: Mapping[str, float]  # the controls that the caller set
    _formulas: tuple[Expression, dict[str, Expression]] | None  # R0 and the free state
    _reason: Reason | None
    _caveats: tuple[Caveat, ...]
    _coverage: Coverage | Reason  # of the equilibria, or why there are none to list
    at: float | None = None  # the time at which the rates were frozen, in `model` too
    blocks: tuple[Block, ...] = ()  # each with `classes` and its own `R0`, where there are several
    bifurcation: Branching | None = None  # with `direction` and `fold_R0`
    period: float | None = None  # of a seasonal model, whose `free_state` is that at the start

    @property
    def reason(self) -> str | None:
        """The code of why R0 is undefined, such as "inflow_without_contact". None if R0 is defined."""
        return self._reason.code if self._reason else None

    @property
    def warning_codes(self) -> tuple[str, ...]:
        """The codes of what `message` says, besides why R0 is undefined."""
        return tuple(caveat.code for caveat in self._caveats)

    @property
    def message(self) -> str:
        """Why R0 is undefined, and what to bear in mind about it. Else empty."""
        return " ".join(each.sentence() for each in (self._reason, *self._caveats) if each)

    @property
    def complete(self) -> bool:
        """Whether it is proved that there are no other non-negative equilibria."""
        return isinstance(self._coverage, Coverage) and self._coverage.complete

    @property
    def equilibria_message(self) -> str:
        """How the equilibria were found, and what the list leaves out."""
        return self._coverage.sentence()

    @property
    def R0_expression(self) -> str | None:
        """R0 in the parameters, in the notation of a model file."""
        return to_text(self._formulas[0]) if self._formulas else None

    @property
    def new_infections(self) -> dict[str, str]:
        """{infected class: the rate of its new infections}, in the notation of a model file."""
        return {name: to_text(rate) for name, rate in formulas_of(self).new_infections.items()}

    def __repr__(self) -> str:
        stable = sum(bool(each.stable) for each in self.equilibria)
        r0 = "undefined" if self.R0 is None else f"= {self.R0:.7g}"
        return f"<Analysis of {self.model.name}: R0 {r0}; equilibria: {len(self.equilibria)}, stable: {stable}>"

    def _flows(self) -> Flows:
        return Flows(FrozenDynamics(self.model, self._given))

    def threshold(self, parameter: str) -> float | None:
        """The value of `parameter`, or of a control, that is nearest its present one and gives R0 = 1.

        None if none is found, or R0 is undefined. Raises InputError if the model has no such name.
        """
        name = constant_name(self.model, parameter, "threshold")
        return None if self.R0 is None else threshold(self._flows(), name)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        keys = ["R0", "R0_expression", "message", "reason", "warning_codes", "controls", "at", "new_infections"]
        keys += ["free_state", "continuum", "sensitivity", "thresholds", "complete", "equilibria_message", "period"]
        return jsonable(
            {"model": self.model.name, "kind": self.model.kind}
            | {key: getattr(self, key) for key in keys}
            | {"equilibria": [equilibrium.to_dict() for equilibrium in self.equilibria]}
            | {"blocks": list(map(vars, self.blocks)), "bifurcation": self.bifurcation and self.bifurcation.to_dict()}
            | {"well_posedness": self.well_posedness.to_dict()}
        )

    def sections(self) -> list["Section"]:
        """R0, the free equilibrium, the new infections and well-posedness, each with `heading`, `text`, `equations`."""
        return display.analysis_sections(self)

    def to_latex(self) -> str:
        """The text of a file for pdflatex: the sections, the sensitivity indices and the equilibria."""
        return display.analysis_latex(self)

    def plot_sensitivity(self, *, ax: "Axes | None" = None) -> "Figure":
        """A Matplotlib figure with a bar for each sensitivity index. Raises InputError if none differs from 0."""
        if not any(self.sensitivity.values()):
            raise InputError(f"There are no sensitivity indices to plot. {self.message}".strip())
        return display.plot_sensitivity(self.model, self.sensitivity, ax)

    def plot_bifurcation(self, parameter: str | None = None, span: tuple[float, float] | None = None) -> "Figure":
        """A Matplotlib figure of the equilibria, and their stability, as one constant varies.

        Args:
            parameter: A parameter or a control; by default the rate of infection that raises R0 most.
            span: Its lowest and highest values; by default a range that reaches past its threshold.

        Raises:
            InputError: The name is unknown, the span is empty, or the dynamics depend on time.
        """
        from ocp.analysis.diagrams import bifurcation

        flows, own = self._flows(), self.bifurcation
        default = own.parameter if own else infection_rate(flows, self.sensitivity)
        name = constant_name(self.model, parameter or default or "", "bifurcation")
        if span is not None and not (np.isfinite(span).all() and span[0] < span[1]):
            raise InputError(f"bifurcation: the range must run from a lower to a higher number, not {span}.")
        try:
            flows.system.require_autonomous()
        except Undefined as undefined:
            raise InputError(f"bifurcation: {undefined.reason.sentence()}") from None
        if not own or own.parameter != name:
            own = Branching(name) if self.R0 is None else branching(flows, name)
        diagram = bifurcation(flows, name, span, own.threshold, self.equilibria)
        return display.plot_bifurcation(self.model, diagram, own)

    def plot_trajectories(self, count: int = 5, end: float | None = None) -> "Figure":
        """A Matplotlib figure of the states from several initial values, of which one leads to each stable equilibrium.

        Args:
            count: How many runs, with the one from the model's own initial values.
            end: Their final time; by default the model's, or later if they settle within 30 horizons.

        Raises:
            InputError: `count` is below 1, or `end` is not after the start.
        """
        from ocp.analysis.trajectories import settling_time, trajectories

        end = settling_time(self.model, self.equilibria) if end is None else end
        if not self.model.start < end < np.inf or count < 1:
            raise InputError("trajectories: `count` must be at least 1, and `end` must be after the start.")
        return display.plot_trajectories(
            self.model, trajectories(self._flows(), count, end, self.equilibria), self.equilibria
        )

    def figures(self, parameter: str | None = None, span: tuple[float, float] | None = None) -> dict[str, "Figure"]:
        """Those of the figures "sensitivity", "bifurcation" and "trajectories" that apply, by name.

        The arguments and errors are those of `plot_bifurcation`.
        """
        figures = {"sensitivity": self.plot_sensitivity()} if any(self.sensitivity.values()) else {}
        if parameter or has_bifurcation(self):
            figures["bifurcation"] = self.plot_bifurcation(parameter, span)
        return figures | {"trajectories": self.plot_trajectories()}

    def plot(self) -> "Figure":
        """A Matplotlib figure of the sensitivity indices, or of the trajectories where there are none."""
        return self.plot_sensitivity() if any(self.sensitivity.values()) else self.plot_trajectories()


def sought_equilibria(analysis: Analysis) -> bool:
    return isinstance(analysis._coverage, Coverage)


def formulas_of(analysis: Analysis) -> Formulas:
    flows = analysis._flows()
    if tables_in(*flows.system.dynamics):  # the split is of constant rates
        return Formulas(None, {}, {}, {}, ())
    abridge = flows.system.abridge
    r0, free_state = analysis._formulas or (None, {})
    return Formulas(
        R0=r0,
        free_state=free_state,
        new_infections={name: abridge(rate) for name, rate in flows.new_infections.items()},
        transitions={name: abridge(rate) for name, rate in flows.transitions().items()},
        outside_inflows=tuple(map(abridge, flows.unmatched_gains(flows.new_infections))),
    )


def has_bifurcation(analysis: Analysis) -> bool:
    """Whether there is a diagram to draw unasked."""
    return bool(analysis.bifurcation and analysis.R0 is not None and analysis.period is None)


def constant_name(model: Model, typed: str, place: str) -> str:
    known = [*model.parameters, *model.controls]
    stem = subscripted(name := canonical(typed))[0]
    if name not in known and stem in model.groups.families and model.groups.families[stem].members[0] in known:
        advice = f"Name one member, as {model.groups.families[stem].members[0]}"
        raise InputError(f"{place}: {stem} is a family. {advice}, or a parameter that multiplies them all.")
    if name not in known:
        raise InputError(f"{place}: '{typed}' is not a parameter or a control. {suggest(name, known)}")
    return name

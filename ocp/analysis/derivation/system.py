"""`derive`, and the optimality system that it returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ocp import display
from ocp.analysis.derivation import checking, laws, unknowns
from ocp.analysis.derivation.by_family import derive_by_family
from ocp.analysis.derivation.delays import DelayedHamiltonian
from ocp.analysis.derivation.grouping import grouped
from ocp.analysis.derivation.hamiltonian import Hamiltonian
from ocp.analysis.derivation.parts import Derivation, Multiplier
from ocp.analysis.derivation.steps import with_next_costates
from ocp.analysis.interrupt import check_limit
from ocp.errors import InputError
from ocp.expressions.printing import to_text
from ocp.expressions.tree import Expression, Name, Number, add, multiply, names, negate, reached
from ocp.model.schema import Model, check_model
from ocp.progress import announce

if TYPE_CHECKING:
    from ocp.display import Section


@dataclass(frozen=True, eq=False, repr=False)
class OptimalitySystem(display.Displayed):
    """What `ocp.derive` returns. Expressions are text in the notation of a model file. `str()` gives all of it."""

    model: Model
    strategy: str
    hamiltonian: str
    costates: dict[str, str]  # {state: its costate's rate; or right-sided derivative; or in discrete time, value}
    transversality: dict[str, str]  # {state: its costate's final value}
    final_hamiltonian: str | None  # what H is at a free final time
    multipliers: dict[str, str]  # {constraint: its multiplier's name}
    controls: dict[str, dict[str, Any]]
    costate_checks: dict[str, checking.CostateCheck]  # of the file's [costates]
    _derivation: Derivation
    decisions: dict[str, dict[str, Any]] = field(default_factory=dict)  # dJ/dp, which is 0 between the bounds
    inner_terms: dict[str, dict[str, Any]] = field(default_factory=dict)  # of at(), max() and min()

    def sections(self) -> list["Section"]:
        """The whole system as a list of sections, each with a `heading`, a `text` and `equations`."""
        return display.optimality_sections(self._derivation)

    def __repr__(self) -> str:
        return f"<OptimalitySystem of {self.model.name}, strategy {self.strategy}; print it for the equations>"

    def __str__(self) -> str:
        return display.optimality_text(self._derivation)

    def to_latex(self) -> str:
        """The text of a file for pdflatex: the model's own equations, then the system."""
        return display.optimality_latex(self._derivation)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: the attributes, with the model's name, `kind` and `sense`."""
        public = {key: value for key, value in vars(self).items() if not key.startswith("_")}
        checks = {state: check.to_dict() for state, check in self.costate_checks.items()}
        return public | {
            "model": self.model.name,
            "kind": self.model.kind,
            "sense": self.model.sense,
            "costate_checks": checks,
        }


def derive(model: Model, strategy: str = "all", *, symbolic_limit: float = 5.0) -> OptimalitySystem:
    """The necessary conditions for an optimum, with H = running cost + λ·f whether the file minimises or maximises.

    Args:
        model: From `ocp.load` or `ocp.build`.
        strategy: One of the model's, "all", "none", or controls joined by "+". The other controls are held off.
        symbolic_limit: Seconds of processor time. A singular control or a root of dH/du that needs more is left out.

    Returns:
        The Hamiltonian, the costate equations, the transversality conditions and each control's law, with a check
        of the file's [costates].

    Raises:
        InputError: The model has no objective or no such strategy, or `symbolic_limit` is not valid.
    """
    check_model(model)
    check_limit(symbolic_limit)
    if model.objective is None:
        raise InputError(f"objective: {model.name} has none, so it has no optimality system. Add an [objective] table.")
    announce("Deriving the costate equations")
    found = (derive_by_family(model, strategy) if model.groups.indices else None) or _by_member(
        model, strategy, symbolic_limit
    )
    found = with_next_costates(found) if model.step else found
    return OptimalitySystem(
        model=model,
        strategy=strategy,
        hamiltonian=to_text(found.hamiltonian),
        costates={state: to_text(value) for state, value in found.costate_rates.items()},
        transversality={state: to_text(value) for state, value in found.final_costates.items()},
        final_hamiltonian=None if found.final_hamiltonian is None else to_text(found.final_hamiltonian),
        multipliers={name: multiplier.name for name, multiplier in found.multipliers.items()},
        controls={name: law.to_dict() for name, law in found.laws.items()},
        costate_checks=found.costate_checks,
        _derivation=found,
        decisions={name: condition.to_dict() for name, condition in found.decisions.items()},
        inner_terms={label: condition.to_dict() for label, condition in found.inner_terms.items()},
    )


def _by_member(model: Model, strategy: str, symbolic_limit: float) -> Derivation:
    h = (DelayedHamiltonian if model.delayed else Hamiltonian)(model, strategy)
    hamiltonian = _as_typed(h)
    rates = {state: h.tidy(grouped(h.costate_rate(state))) for state in model.states}
    ends = {state: h.tidy(grouped(h.slopes(f"final({state})", h.terminal))) for state in model.states}
    last = None
    if model.end[0] < model.end[1]:
        last = h.tidy(-grouped(h.slopes("final(t)", h.terminal)))
        last = add(last, negate(unknowns.through_integrand(h, "final(t)")))
    decisions = {name: unknowns.decision_condition(h, name) for name in h.policy.decisions}
    inner = {label: unknowns.inner_condition(h, label) for label in h.policy.inner}
    announce("Deriving the control laws")
    controls = {name: laws.control_law(h, name, symbolic_limit) for name in h.controls}
    checks = {state: checking.check_costate(h, state) for state in model.states if state in model.costates}
    multipliers = {
        name: Multiplier(str(x), h.constraints[name], name in h.paths) for name, x in (h.paths | h.ends).items()
    }
    costates = {state: str(costate) for state, costate in h.costates.items()}
    used = reached(names(hamiltonian), model.definitions)
    where = {name: given for name, given in model.definitions.items() if name in used}
    where |= {name: Number(value) for name, value in h.held.items()}
    return Derivation(
        model, where, hamiltonian, costates, rates, ends, last, multipliers, controls, checks, decisions, inner
    )


def _as_typed(h: Hamiltonian) -> Expression:
    """H with the dynamics in the file's own words."""
    running, *parts = map(h.tidy, h.parts.values())
    parts[: len(h.costates)] = h.model.dynamics.values()
    terms = [multiply(Name(str(weight)), part) for weight, part in zip(list(h.parts)[1:], parts, strict=True)]
    return add(running, *terms)

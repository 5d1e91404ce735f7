"""The strategies and constant-effort policies that a comparison covers."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ocp.analysis.efforts import constant_controls
from ocp.errors import InputError
from ocp.model.groups.quantities import by_family
from ocp.model.loading import vary
from ocp.model.schema import Model
from ocp.problem.conversion import strategy_controls

_MOST_CONTROLS = 10  # for all combinations: 1,024 solves

Efforts = Mapping[str, float | str]
Hold = float | str | Sequence[float]


@dataclass(frozen=True)
class Candidate:
    name: str
    controls: tuple[str, ...]  # those that are on
    efforts: Mapping[str, float] | None = None  # their values, if they are not optimised
    hold: Hold | None = None  # of all its controls, in place of the model's own
    basis: str | None = None  # the strategy that is held

    @property
    def strategy(self) -> str:
        return self.basis or self.name

    def applied_to(self, model: Model) -> Model:
        return model if self.hold is None else vary(model, hold=self.hold)


def strategies_named(model: Model, chosen: str | Iterable[str]) -> list[Candidate]:
    chosen = [chosen] if isinstance(chosen, str) else chosen
    return [Candidate(name, strategy_controls(model, name)) for name in dict.fromkeys(chosen)]


def usual_strategies(model: Model) -> list[Candidate]:
    """Doing nothing, the file's strategies, and "all" unless one of them equals it."""
    return _with_new(strategies_named(model, ["none", *model.strategies]), strategies_named(model, "all"))


def with_combinations(model: Model, listed: list[Candidate]) -> list[Candidate]:
    """`listed`, and each subset of the controls that it lacks. A family counts as one control."""
    families = by_family(model.groups, model.controls)
    count = len(families)
    if count > _MOST_CONTROLS:
        raise InputError(f"all combinations: {count} controls have {2**count:,}. Name the strategies to compare.")
    subsets = [subset for size in range(1, count) for subset in combinations(families, size)]
    joined = strategies_named(model, ("+".join(each.stem for each in subset) for subset in subsets))
    return _with_new(listed, [*joined, *strategies_named(model, "all")])


def with_policies(
    model: Model, listed: list[Candidate], policies: Mapping[str, Efforts] | Iterable[Efforts]
) -> list[Candidate]:
    """`listed`, and the policies. One without a name is named for its efforts."""
    listed = list(listed)
    for name, given in policies.items() if isinstance(policies, Mapping) else (("", given) for given in policies):
        efforts = _efforts(model, given)
        name = name or ", ".join(f"{control}={value:g}" for control, value in efforts.items()) or "none"
        if name in (candidate.name for candidate in listed):
            raise InputError(f"constant: '{name}' is in the comparison already. Give the policy another name.")
        listed.append(Candidate(name, tuple(efforts), efforts))
    return listed


def with_holds(model: Model, listed: list[Candidate], holds: Sequence[Hold], named: bool) -> list[Candidate]:
    """`listed`, and under each hold the strategy with all controls, or if they were `named` each of those listed.

    Where the model holds controls itself, the free optimum is added too.
    """
    bases = [
        c for c in listed if c.controls and c.efforts is None and (named or len(c.controls) == len(model.controls))
    ]
    if holds and not bases:
        raise InputError(f"hold: {'these strategies have' if named else f'{model.name} has'} no control to hold.")
    added = {}
    for basis in bases if named else bases[:1]:
        own = any(model.controls[name].changes is not None for name in basis.controls)
        for hold in ["never"] * (own and bool(holds)) + [hold for hold in holds if not is_free(hold)]:
            text = hold if isinstance(hold, str) else ",".join(f"{time:g}" for time in np.atleast_1d(hold))
            name = f"{basis.name}, {'free' if is_free(hold) else f'hold {text}'}"
            added[name] = Candidate(name, basis.controls, None, hold, basis.name)
            added[name].applied_to(model)  # so that a bad one is refused before the work
    return [*listed, *added.values()]


def is_free(hold: Hold | None) -> bool:
    return isinstance(hold, str) and hold == "never"


def _with_new(listed: list[Candidate], more: list[Candidate]) -> list[Candidate]:
    known, taken = {frozenset(candidate.controls) for candidate in listed}, {candidate.name for candidate in listed}
    return listed + [new for new in more if frozenset(new.controls) not in known and new.name not in taken]


def _efforts(model: Model, given: Efforts) -> dict[str, float]:
    """The value of each control that is not off."""
    if not isinstance(given, Mapping):
        raise InputError(f"constant: expected policies such as [{{'u': 0.5}}], and found {given!r} among them.")
    efforts = constant_controls(model, given)
    return {
        name: efforts[name] for name, control in model.controls.items() if efforts.get(name, control.off) != control.off
    }

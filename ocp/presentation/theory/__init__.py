"""What `analyze` and `derive` find, as prose and equations."""

from collections.abc import Iterable

from ocp.model.schema import Model
from ocp.presentation.document import Block, EquationList, Paragraph, Section, typeset
from ocp.presentation.equations import Equation


def section(model: Model, heading: str, text: str, equations: Iterable[Equation] = ()) -> Section:
    """A paragraph and the equations that follow it. Without a heading it carries on from the section before."""
    blocks: list[Block] = [Paragraph(typeset(model, text))] if text else []
    blocks += [EquationList(listed)] if (listed := tuple(equations)) else []
    return Section(typeset(model, heading), blocks)

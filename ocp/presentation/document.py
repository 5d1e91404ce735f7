"""What is to be said, apart from its format. A string is always text, and never markup."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from ocp.presentation import latex
from ocp.presentation.numbers import Numeral
from ocp.presentation.vocabulary import in_terms_of

if TYPE_CHECKING:
    from ocp.model.groups.quantities import Quantity
    from ocp.model.schema import Model
    from ocp.presentation.equations import Equation

Tone = Literal["good", "caution", "bad"]


@dataclass(frozen=True)
class Math:
    code: str  # LaTeX
    text: str  # for the terminal and CSV


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Mark:
    """A word of judgement, such as "agree" or "failed"."""

    text: str
    tone: Tone


Inline = str | Math | Numeral | Code | Mark
Text = Inline | list[Inline]
Rows = list[list[Text]]


@dataclass(frozen=True)
class Heading:
    text: Text


@dataclass(frozen=True)
class Paragraph:
    text: Text


@dataclass(frozen=True)
class Notice:
    tone: Tone
    title: str
    text: Text
    # For a caution: what a report's summary repeats it under, if it does.
    repeated_under: Literal["title", "section"] | None = "title"


@dataclass(frozen=True)
class Items:
    items: Sequence[Text]
    numbered: bool = False


@dataclass(frozen=True)
class EquationList:
    equations: Sequence["Equation"]


@dataclass(frozen=True)
class Listing:
    text: str


@dataclass(frozen=True)
class Table:
    """One without a name has no number, caption or files, and stands where it is put."""

    name: str = ""  # the stem of its files
    caption: Text = ""
    header: Sequence[Text] = ()
    rows: Sequence[Sequence[Text]] = ()
    data: "Table | None" = None  # for its CSV file, with a number to a cell, where the page puts several in one

    @property
    def lines(self) -> list[Sequence[Text]]:
        """The header, if there is one, and the rows."""
        return [self.header, *self.rows] if self.header else [*self.rows]

    def numeric(self, column: int) -> bool:
        return any(isinstance(row[column], Numeral) for row in self.rows)


@dataclass(frozen=True)
class Picture:
    name: str  # the stem of its files
    caption: Text
    inches: float  # its width
    png: bytes
    pdf: bytes
    narrow: bytes = b""  # a PNG with the panels in fewer columns, for a phone


@dataclass(frozen=True)
class Drawing:
    """Stands for a picture that is being drawn, or for the notice that it could not be."""

    finished: Callable[[], Picture]


Block = Heading | Paragraph | Notice | Items | EquationList | Listing | Table | Picture
Draft = Block | Drawing


@dataclass(frozen=True)
class Section:
    """Blocks under a title. `heading`, `text` and `equations` give the title, the prose and the equations alone."""

    title: Text  # empty if the section carries on from the one before
    blocks: Sequence[Block]

    @property
    def heading(self) -> str:
        return as_text(self.title)

    @property
    def text(self) -> str:
        return "\n\n".join(as_text(block.text) for block in self.blocks if isinstance(block, Paragraph))

    @property
    def equations(self) -> tuple["Equation", ...]:
        return tuple(
            equation for block in self.blocks if isinstance(block, EquationList) for equation in block.equations
        )


@dataclass(frozen=True)
class Document:
    title: str
    subtitle: Text
    sections: Sequence[Section]

    @property
    def blocks(self) -> list[Block]:
        return [block for section in self.sections for block in section.blocks]

    def number(self, block: Table | Picture) -> int:
        """Tables and figures are each counted from 1."""
        names = [other.name for other in self.blocks if isinstance(other, type(block)) and other.name]
        return names.index(block.name) + 1


def subsections(sections: Iterable[Section]) -> Iterator[Block]:
    """Their blocks, with each title as a heading."""
    for section in sections:
        if section.heading:
            yield Heading(section.title)
        yield from section.blocks


def warning_notice(text: Text) -> Notice:
    return Notice("caution", "Warning.", text, repeated_under="section")


def symbol(name: str) -> Math:
    return Math(latex.symbol(name), name)


def overall_name(quantity: "Quantity") -> list[Inline]:
    """For a family's total, or a name of its own."""
    return ["total ", symbol(quantity.stem)] if quantity.is_family else [symbol(quantity.name)]


def typeset(model: "Model", prose: str) -> list[Inline]:
    """Our own prose, with the model's names, products of them and powers of ten set as mathematics."""
    return [Math(code, word) if code else word for word, code in latex.words(model, in_terms_of(model, prose))]


def pieces_of(text: Text) -> list[Inline]:
    return text if isinstance(text, list) else [text]


def as_text(text: Text) -> str:
    """Without any markup."""
    return "".join(
        piece if isinstance(piece, str) else piece.as_text() if isinstance(piece, Numeral) else piece.text
        for piece in pieces_of(text)
    )


def joined(pieces: Sequence[Inline], separator: str = ", ") -> list[Inline]:
    return [part for piece in pieces for part in (separator, piece)][1:]

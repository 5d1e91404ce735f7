"""A result's values by name, where a name may be that of a family."""

from typing import TypeVar

from ocp.expressions.notation import subscripted

Value = TypeVar("Value")


class ByMember(dict[str, Value]):
    """A plain dict, but for what its KeyError says of a family's name."""

    # Not `__missing__`, which pandas takes to mean that there is a default.
    def __getitem__(self, name: str) -> Value:
        if isinstance(name, str) and name not in self:
            stem = subscripted(name)[0]
            if members := [key for key in self if key != stem and subscripted(key)[0] == stem]:
                raise KeyError(f"{stem} is a family, and each member has a key of its own, as {members[0]}")
        return super().__getitem__(name)

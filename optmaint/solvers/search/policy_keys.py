"""Compact keys for policies, from which the policies can be rebuilt.

A search remembers every policy that it has evaluated. As a dictionary, one of 100 numbers takes about 6 kB; as a key it
takes 0.8 kB. A key is the number of the policy's layout, followed by 8 bytes for each decision. Those hold a float or
an integer itself, and for any other value its index in a table.
"""

import struct
from typing import Any, NamedTuple

from optmaint.problem import Decisions

_CODES: dict[type, str] = {float: "d", int: "q"}
_INDEX = "q"


class _Layout(NamedTuple):
    """What the policies with the same names and types of value share."""

    number: int
    names: tuple[str, ...]
    format: str  # for `struct`
    tabled: list[int]  # the places of the values that are in the table


class PolicyKeys:
    """Two policies get the same key if and only if they have the same `repr`."""

    def __init__(self) -> None:
        self._layouts: list[_Layout] = []
        self._by_signature: dict[tuple[tuple[str, ...], tuple[type, ...]], _Layout] = {}
        self._table: list[Any] = []
        self._by_repr: dict[str, int] = {}

    def key_of(self, policy: Decisions) -> bytes:
        names, values = tuple(policy), list(policy.values())
        try:
            return self._packed(self._layout(names, tuple(map(type, values))), values)
        except struct.error:  # an integer beyond 64 bits
            return self._packed(self._layout(names, (object,) * len(values)), values)

    def policy_of(self, key: bytes) -> Decisions:
        layout = self._layouts[struct.unpack_from(f"={_INDEX}", key)[0]]
        _, *values = struct.unpack(layout.format, key)
        for place in layout.tabled:
            values[place] = self._table[values[place]]
        return dict(zip(layout.names, values, strict=True))

    def _layout(self, names: tuple[str, ...], types: tuple[type, ...]) -> _Layout:
        if (layout := self._by_signature.get((names, types))) is None:
            codes = "".join(_CODES.get(each, _INDEX) for each in types)
            tabled = [place for place, each in enumerate(types) if each not in _CODES]
            layout = self._by_signature[names, types] = _Layout(len(self._layouts), names, f"={_INDEX}{codes}", tabled)
            self._layouts.append(layout)
        return layout

    def _packed(self, layout: _Layout, values: list[Any]) -> bytes:
        numbers = values.copy() if layout.tabled else values
        for place in layout.tabled:
            numbers[place] = self._by_repr.setdefault(repr(values[place]), len(self._table))
            if numbers[place] == len(self._table):
                self._table.append(values[place])
        return struct.pack(layout.format, layout.number, *numbers)

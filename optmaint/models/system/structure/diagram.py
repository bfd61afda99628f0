"""A binary decision diagram: how often a system of independent blocks is down, and how often it goes down."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray, Numbers

UP, DOWN = 0, 1  # the two ends; the other nodes are numbered on from them, layer by layer
_MOST_HELD = 4_000_000  # values at once


class Layer(NamedTuple):
    """The nodes that ask about one block, and where each leads."""

    block: int
    if_down: IntArray
    if_up: IntArray


class Diagram:
    """Its `layers` lead only to earlier ones, and its last node is the root."""

    def __init__(self, layers: Sequence[Layer]) -> None:
        self.layers, self.size = layers, sum(len(layer.if_up) for layer in layers)
        self._is_narrow = self.size <= 12 * len(layers)

    @cached_property
    def _nodes(self) -> list[tuple[int, int, int]]:
        return [(block, down, up) for block, *ways in self.layers for down, up in np.transpose(ways).tolist()]

    def outages(self, down: Sequence[Numbers], falls: Sequence[Numbers]) -> tuple[Numbers, Numbers]:
        """The system's unavailability and frequency of outages, from each block's. Arrays are of one length."""
        if self._is_narrow:
            return self.node_by_node(down, falls)
        given = np.array(np.broadcast_arrays(*down, *falls), dtype=float)
        cases, step = given.reshape(2, len(down), -1), max(_MOST_HELD // self.size, 1)
        found = [self._layer_by_layer(*cases[..., start : start + step]) for start in range(0, cases.shape[-1], step)]
        chance, frequency = np.hstack(found).reshape(2, *given.shape[1:])
        return chance, frequency

    def node_by_node(self, down: Sequence[Numbers], falls: Sequence[Numbers]) -> tuple[Numbers, Numbers]:
        """In arithmetic alone, so the values may be symbols."""
        chances, frequencies = [0.0, 1.0], [0.0, 0.0]
        for block, if_down, if_up in self._nodes:
            # A block's fall takes the system down in just the cases in which the two ways differ.
            critical = chances[if_down] - chances[if_up]
            chances.append(chances[if_up] + down[block] * critical)
            others = frequencies[if_up] + down[block] * (frequencies[if_down] - frequencies[if_up])
            frequencies.append(others + falls[block] * critical)
        return chances[-1], frequencies[-1]

    def _layer_by_layer(self, down: FloatArray, falls: FloatArray) -> FloatArray:
        values, start = np.empty((1 + bool(falls.any()), self.size + 2, down.shape[1])), 2
        values[:, :2], values[0, DOWN] = 0.0, 1.0
        for block, if_down, if_up in self.layers:
            working = values.take(if_up, axis=1)
            critical = values.take(if_down, axis=1) - working
            working += down[block] * critical
            working[1:] += falls[block] * critical[0]
            values[:, start : start + len(if_up)], start = working, start + len(if_up)
        return np.array([values[0, -1], values[1:, -1].sum(axis=0)])

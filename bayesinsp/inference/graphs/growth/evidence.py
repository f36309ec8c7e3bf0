"""What each specimen's readings say, at one curve and one size of each noise.

The projections z of the reduced readings have the mean shift * u + gain * v, so their likelihood
rests on the weighted sums of the products of u, v and z.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType

from bayesinsp.inference.graphs.fusing import Loop
from bayesinsp.inference.graphs.parameters import Data, Tensor

TABLES = ("exponent_nodes", "curve_table", "curve_modes", "clock", "spare")


class ReadingSums(NamedTuple):
    """One value per specimen. The last three are columns of the reduction's table."""

    uu: Tensor
    uv: Tensor
    uz: Tensor
    vv: Tensor
    vz: Tensor
    deviance: Tensor  # of the reference curve itself
    log_rate: Tensor
    log_lead: Tensor
    log_start_slope: Tensor


def evidence(data: Data, *coordinates: Tensor) -> ReadingSums:
    """The coordinates are the log exponent, the squares of the noises, and each bend's change."""
    point = pt.stack(coordinates)
    values = _SumsLoop()(point, *(data[name] for name in TABLES), return_list=True)[0]  # type: ignore[index]
    return ReadingSums(*(values[row] for row in range(len(ReadingSums._fields))))


class _SumsLoop(Loop):
    __props__ = ()
    dimensions = (2, 3)

    def function(self) -> Callable[..., Any]:
        return _sums

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[index == 0, False] for index in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, gradients: Any) -> Any:
        slopes = (outputs[1] * gradients[0]).sum(axis=(1, 2))
        return [
            pt.specify_shape(slopes, inputs[0].type.shape),
            *(DisconnectedType()() for _ in TABLES),
        ]


def _sums(point: Any, nodes: Any, table: Any, modes: Any, clock: Any, spare: Any) -> Any:
    """Return the evidence, and its derivatives by each coordinate of `point`.

    Beyond the last nodes of the exponent, a wall takes the place of the table.
    """
    count, error, wander, bends = len(spare), point[1], point[2], len(point) - 4
    values, slopes = np.zeros((9, count)), np.zeros((len(point), 9, count))
    inside, interval = min(max(point[0], nodes[0]), nodes[-1]), 0
    while interval < len(nodes) - 2 and nodes[interval + 1] < inside:
        interval += 1
    x, beyond, row = inside - nodes[interval], point[0] - inside, 4 * interval
    width = table.shape[1] // count
    at, by, vectors = np.zeros(width), np.zeros(width), np.zeros((2, 3))
    for i in range(count):
        for column in range(width):
            j = i * width + column
            a, b, c = table[row, j], table[row + 1, j], table[row + 2, j]
            at[column] = ((a * x + b) * x + c) * x + table[row + 3, j]
            by[column] = ((3 * a * x + 2 * b) * x + c) * (beyond == 0)
        for column in range(3):
            values[6 + column, i], slopes[0, 6 + column, i] = at[column], by[column]
        for bend in range(bends):
            values[6, i] += point[4 + bend] * clock[2 + bend, i]
            slopes[4 + bend, 6, i] = clock[2 + bend, i]
        first_scale, second_scale, rest = np.exp(at[3]), np.exp(at[4]), max(at[5], 0.0)
        values[5, i] = rest / error + spare[i] * np.log(error) + 100 * beyond * beyond
        slopes[0, 5, i] = by[5] / error + 200 * beyond
        slopes[1, 5, i] = (spare[i] - rest / error) / error
        for mode in range(width - 6):
            j = i * (width - 6) + mode
            damped, used = 1 / (1 + modes[4, j] * point[3]), modes[3, j]
            spectrum = modes[2, j] * damped
            by_length = -wander * spectrum * modes[4, j] * damped
            weight = 1 / (error + wander * spectrum)
            first, second = modes[0, j] * first_scale, modes[1, j] * second_scale
            for order in range(2):  # u, v and z, and then their derivatives
                vectors[order, 0] = first + second
                vectors[order, 1] = first * clock[0, i] + second * clock[1, i]
                first, second = first * by[3], second * by[4]
            vectors[0, 2], vectors[1, 2] = at[6 + mode], by[6 + mode]
            for bend in range(bends):
                vectors[0, 2] += point[4 + bend] * modes[5 + bend, j]
            for bend in range(bends):
                move = weight * modes[5 + bend, j]
                slopes[4 + bend, 2, i] += move * vectors[0, 0]
                slopes[4 + bend, 4, i] += move * vectors[0, 1]
                slopes[4 + bend, 5, i] += 2 * move * vectors[0, 2]
            values[5, i] -= used * np.log(weight)
            slopes[1, 5, i] += used * weight
            slopes[2, 5, i] += used * weight * spectrum
            slopes[3, 5, i] += used * weight * by_length
            pair = 0
            for p in range(3):
                for q in range(p, 3):
                    term = weight * vectors[0, p] * vectors[0, q]
                    change = vectors[1, p] * vectors[0, q] + vectors[0, p] * vectors[1, q]
                    values[pair, i] += term
                    slopes[0, pair, i] += weight * change
                    slopes[1, pair, i] -= weight * term
                    slopes[2, pair, i] -= weight * term * spectrum
                    slopes[3, pair, i] -= weight * term * by_length
                    pair += 1
    return values, slopes

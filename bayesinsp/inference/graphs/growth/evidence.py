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
    dimensions = (2, 2, 2)

    def function(self) -> Callable[..., Any]:
        return _sums

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[index == 0, False, False] for index in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, gradients: Any) -> Any:
        point, _, _, modes, clock, _ = inputs
        slopes = _GradientLoop()(point, gradients[0], *outputs[1:], modes, clock)
        return [pt.specify_shape(slopes, point.type.shape), *(DisconnectedType()() for _ in TABLES)]


class _GradientLoop(Loop):
    __props__ = ()
    dimensions = (1,)

    def function(self) -> Callable[..., Any]:
        return _gradient


def _sums(point: Any, nodes: Any, table: Any, modes: Any, clock: Any, spare: Any) -> Any:
    """Return the evidence, and what `_gradient` needs of each specimen and of each projection.

    Beyond the last nodes of the exponent, a wall takes the place of the table.
    """
    count, error, wander = len(spare), point[1], point[2]
    inside, interval = min(max(point[0], nodes[0]), nodes[-1]), 0
    while interval < len(nodes) - 2 and nodes[interval + 1] < inside:
        interval += 1
    x, beyond, row = inside - nodes[interval], point[0] - inside, 4 * interval
    width, columns = table.shape[1] // count, np.zeros((2, table.shape[1]))
    for j in range(table.shape[1]):  # each column, and its derivative by the log exponent
        a, b, c = table[row, j], table[row + 1, j], table[row + 2, j]
        columns[0, j] = ((a * x + b) * x + c) * x + table[row + 3, j]
        columns[1, j] = ((3 * a * x + 2 * b) * x + c) * (beyond == 0)
    values, own = np.zeros((9, count)), np.zeros((5, count))
    each, log_error = np.zeros((8, modes.shape[1])), np.log(error)
    for bend in range(len(point) - 4):
        change = point[4 + bend]
        for j in range(modes.shape[1]):
            each[2, j] += change * modes[5 + bend, j]
        for i in range(count):
            values[6, i] += change * clock[2 + bend, i]
    for i in range(count):
        at = i * width
        for column in range(3):
            values[6 + column, i] += columns[0, at + column]
            own[column, i] = columns[1, at + column]
        first_scale, second_scale = np.exp(columns[0, at + 3]), np.exp(columns[0, at + 4])
        uu = uv = uz = vv = vz = zz = 0.0
        determinant = 1.0
        for mode in range(width - 6):
            j = i * (width - 6) + mode
            damped = 1 / (1 + modes[4, j] * point[3])
            variance = error + wander * modes[2, j] * damped
            first, second = modes[0, j] * first_scale, modes[1, j] * second_scale
            u, v = first + second, first * clock[0, i] + second * clock[1, i]
            z, weight = each[2, j] + columns[0, at + 6 + mode], 1 / variance
            first, second = first * columns[1, at + 3], second * columns[1, at + 4]
            each[0, j], each[1, j], each[2, j], each[3, j] = u, v, z, first + second
            each[4, j] = first * clock[0, i] + second * clock[1, i]
            each[5, j], each[6, j], each[7, j] = columns[1, at + 6 + mode], weight, damped
            uu, uv, uz = uu + weight * u * u, uv + weight * u * v, uz + weight * u * z
            vv, vz, zz = vv + weight * v * v, vz + weight * v * z, zz + weight * z * z
            determinant *= variance if modes[3, j] else 1.0
        rest = max(columns[0, at + 5], 0.0) / error
        values[0, i], values[1, i], values[2, i], values[3, i], values[4, i] = uu, uv, uz, vv, vz
        values[5, i] = (
            zz + np.log(determinant) + rest + spare[i] * log_error + 100 * beyond * beyond
        )
        own[3, i], own[4, i] = columns[1, at + 5] / error + 200 * beyond, (spare[i] - rest) / error
    return values, own, each


def _gradient(point: Any, seeds: Any, own: Any, each: Any, modes: Any, clock: Any) -> Any:
    """Return the derivative, by each coordinate of `point`, of the evidence times `seeds`."""
    count, found = own.shape[1], np.zeros(len(point))
    width = each.shape[1] // count
    exponent = error = wander = length = 0.0
    for i in range(count):
        uu, uv, uz = seeds[0, i], seeds[1, i], seeds[2, i]
        vv, vz, zz = seeds[3, i], seeds[4, i], seeds[5, i]
        exponent += seeds[6, i] * own[0, i] + seeds[7, i] * own[1, i] + seeds[8, i] * own[2, i]
        exponent, error = exponent + zz * own[3, i], error + zz * own[4, i]
        for bend in range(len(point) - 4):
            found[4 + bend] += seeds[6, i] * clock[2 + bend, i]
        for j in range(i * width, (i + 1) * width):
            u, v, z, weight, damped = each[0, j], each[1, j], each[2, j], each[6, j], each[7, j]
            by_u, by_v = (
                weight * (2 * uu * u + uv * v + uz * z),
                weight * (uv * u + 2 * vv * v + vz * z),
            )
            by_z = weight * (uz * u + vz * v + 2 * zz * z)
            by_variance = weight * (zz * modes[3, j] - (by_u * u + by_v * v + by_z * z) / 2)
            by_wander = by_variance * modes[2, j] * damped
            exponent += by_u * each[3, j] + by_v * each[4, j] + by_z * each[5, j]
            error, wander = error + by_variance, wander + by_wander
            length -= by_wander * point[2] * modes[4, j] * damped
            for bend in range(len(point) - 4):
                found[4 + bend] += by_z * modes[5 + bend, j]
    found[0], found[1], found[2], found[3] = exponent, error, wander, length
    return found

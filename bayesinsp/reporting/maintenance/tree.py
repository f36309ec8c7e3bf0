"""Draws the likeliest part of a decision tree, from left to right."""

from __future__ import annotations

import heapq
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from bayesinsp.planning.maintenance.tree import Branch, Decision, DecisionTree
from bayesinsp.reporting.blocks import Axes, Labels
from bayesinsp.reporting.dispatch import draw, size_of
from bayesinsp.reporting.style import PALETTE, literal, number, with_unit

MOST_LEAVES, MOST_COLUMNS = 36, 3
LETTER, BOX, STUB = 0.06, 0.42, 1.05  # inches of a letter, half a box, and what a leaf leads to


@dataclass
class _Node:
    """A decision as drawn. Its children match its branches; `None` is one not followed."""

    decision: Decision
    column: int
    children: list[_Node | None] = field(default_factory=list)

    @property
    def rows(self) -> int:
        return sum(child.rows if child else 1 for child in self.children)


def _next_action(tree: DecisionTree, number: int | None) -> Decision | None:
    """Return the first decision from this one on that does something."""
    while number is not None and tree.decisions[number].action == "none":
        number = tree.decisions[number].branches[0].next
    return None if number is None else tree.decisions[number]


def _unfolded(tree: DecisionTree) -> _Node:
    first = _next_action(tree, 0) or tree.decisions[0]
    root, order = _Node(first, 0, [None] * len(first.branches)), count()
    waiting: list[tuple[float, int, _Node, int]] = []

    def offer(node: _Node, reach: float) -> None:
        for place, branch in enumerate(node.decision.branches):
            heapq.heappush(
                waiting, (-reach * np.nan_to_num(branch.probability), next(order), node, place)
            )

    offer(root, 1.0)
    while waiting:
        reach, _, parent, place = heapq.heappop(waiting)
        decision = _next_action(tree, parent.decision.branches[place].next)
        if decision is None or parent.column + 1 == MOST_COLUMNS:
            continue
        if root.rows + len(decision.branches) - 1 <= MOST_LEAVES:
            child = _Node(decision, parent.column + 1, [None] * len(decision.branches))
            parent.children[place] = child
            offer(child, -reach)
    return root


def _lefts(root: _Node, labels: Labels) -> list[float]:
    """Return where each column starts and the last one ends, in inches that fit its words."""
    lefts, nodes = [0.0], [root]
    while nodes:
        words = [
            _words(n.decision, branch, labels) for n in nodes for branch in n.decision.branches
        ]
        lefts.append(lefts[-1] + 2 * BOX + LETTER * max(map(len, words)))
        nodes = [child for node in nodes for child in node.children if child]
    return lefts


@size_of.register(DecisionTree)
def tree_size(tree: DecisionTree, labels: Labels) -> tuple[float, float]:
    root = _unfolded(tree)
    return max(6.8, _lefts(root, labels)[-1] + STUB + 0.1), 0.7 + 0.3 * root.rows


@draw.register(DecisionTree)
def draw_tree(tree: DecisionTree, axes: Axes, labels: Labels) -> None:
    root = _unfolded(tree)
    _draw(tree, root, 0, _lefts(root, labels), axes, labels)
    axes.set(xlim=(-BOX, tree_size(tree, labels)[0] - BOX - 0.1), ylim=(root.rows - 0.4, -0.9))
    axes.set_axis_off()


def _draw(
    tree: DecisionTree, node: _Node, top: int, lefts: list[float], axes: Axes, labels: Labels
) -> float:
    """Draw a node whose first row is `top`, and return the row of its box."""
    decision, (left, right), rows = node.decision, lefts[node.column : node.column + 2], []
    for branch, child in zip(decision.branches, node.children, strict=True):
        row = _draw(tree, child, top, lefts, axes, labels) if child else top
        top += child.rows if child else 1
        rows.append(row)
        colour = PALETTE[1] if branch.repair else "#444444"
        axes.plot(
            [left + BOX, right if child else right - BOX], [row, row], color=colour, linewidth=0.8
        )
        axes.text(
            left + BOX + 0.05,
            row - 0.06,
            _words(decision, branch, labels),
            fontsize=7.5,
            color=colour,
            va="bottom",
        )
        if child is None and (later := _next_action(tree, branch.next)):
            text = f"{later.action} at {number(later.time)} …"
            axes.text(right - BOX + 0.07, row, text, fontsize=7.5, va="center", color=PALETTE[0])
    middle = (rows[0] + rows[-1]) / 2
    axes.plot([left + BOX] * 2, [rows[0], rows[-1]], color="#444444", linewidth=0.8)
    axes.plot([left, left + BOX], [middle, middle], color="#444444", linewidth=0.8)
    text = (
        "no action"
        if decision.action == "none"
        else f"{decision.action}\nat {number(decision.time)}"
    )
    box = {
        "boxstyle": "round,pad=0.2",
        "facecolor": "#eaf3f9",
        "edgecolor": PALETTE[0],
        "linewidth": 0.7,
    }
    axes.text(
        left, middle, text, fontsize=7.5, ha="center", va="center", bbox=box, linespacing=0.95
    )
    return middle


def _words(decision: Decision, branch: Branch, labels: Labels) -> str:
    if decision.action != "inspect":
        return "as new" if branch.repair else "at any intervention"
    outcome = branch.outcome
    if outcome[-1].isdigit():
        outcome = with_unit(outcome, labels.size_unit)
    elif outcome.endswith(" or more"):
        outcome = with_unit(outcome.removesuffix(" or more"), labels.size_unit) + " or more"
    chance = f"{100 * branch.probability:.3g}%" if 1e-4 <= branch.probability < 0.9995 else "rare"
    chance = "almost sure" if branch.probability >= 0.9995 else chance
    return literal(f"{outcome} ({chance}): {'repair' if branch.repair else 'leave'}")

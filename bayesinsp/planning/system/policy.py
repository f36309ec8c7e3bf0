"""Policies, and the controllers that carry them out. They see outcomes, and never sizes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.arrays import Array
from bayesinsp.core.errors import InputError, check_count
from bayesinsp.planning.system.beliefs import CLEAR, FINDING, REACHED, Beliefs
from bayesinsp.planning.system.induction import Rules
from bayesinsp.planning.system.structure import Structure


@dataclass(frozen=True, eq=False)
class Periodic:
    """Inspects every detail each `steps` steps, and repairs what it finds; with 0, never."""

    structure: Structure
    steps: int

    def start(self, lives: int = 1) -> Controller:
        """Return a controller for so many new structures at once."""
        return Controller(self, lives)


@dataclass(frozen=True, eq=False, repr=False)
class Adaptive:
    """Looks each decision up by the detail's node, the structure's outlook and the others' risk.

    The *outlook* is the weighting of the classes that best fits all the outcomes so far. The
    factor on a detail's prices is the highest whose `thresholds` the others' exposure has passed.
    """

    structure: Structure
    beliefs: Sequence[Beliefs]
    rules: Sequence[Sequence[Rules]]  # by kind and step
    outlooks: Array  # (outlooks, classes); the first is that of a new structure
    thresholds: Sequence[Any]  # by kind: (steps, factors - 1, outlooks), or None
    least: Array  # by step: what work on a detail must save, where no campaign was expected

    def start(self, lives: int = 1) -> AdaptiveController:
        """Return a controller for so many new structures at once."""
        return AdaptiveController(self, lives)


class Controller:
    """Runs many structures at once. At each decision time, call `inspect` and then `repair`."""

    def __init__(self, policy: Any, lives: int) -> None:
        check_count("lives", lives)
        self.policy, self.structure, self.step = policy, policy.structure, 0
        self._shape = (len(self.structure.kind_of), lives)
        self._inspected: Any = None
        self.gains = np.zeros(self._shape, np.float32)  # what this step's work saves on each

    def inspect(self) -> np.ndarray:
        """Move on one step, and return which details to inspect, as (lives, details)."""
        if self._inspected is not None:
            raise InputError("inspect() was called twice. Call repair(found) after each.")
        if self.step + 1 >= self.structure.steps:
            raise InputError("No decision is left before the service life. Start a new controller.")
        self.step += 1
        self._inspected = self._inspect()
        return self._inspected.T.copy("K")

    def repair(self, found: ArrayLike) -> np.ndarray:
        """Take the outcomes, and return which details to repair; both are (lives, details)."""
        if self._inspected is None:
            raise InputError("repair() was called before inspect(). Call them in turn.")
        found = np.asarray(found, dtype=bool).T
        if found.shape != self._shape or (found & ~self._inspected).any():
            raise InputError(
                f"found must have the shape {self._shape[::-1]}, of (lives, details), and be False "
                "where nothing was inspected."
            )
        repaired, self._inspected = self._repair(np.array(found, order="C")), None
        return repaired.T

    def resume(self, step: int, nodes: Any, evidence: Array, cracked: Any) -> Any:
        """Take up a structure after the inspections of a step, and return what to repair there."""
        self.step = step
        return cracked

    def _inspect(self) -> Any:
        every = self.policy.steps
        return np.full(self._shape, bool(every) and self.step % every == 0)

    def _repair(self, found: Any) -> Any:
        return found


class AdaptiveController(Controller):
    """`nodes` are (details, lives), and `evidence` is the log weight of each class in each life."""

    def __init__(self, policy: Adaptive, lives: int) -> None:
        super().__init__(policy, lives)
        self.nodes = np.zeros(self._shape, np.intp)
        self.evidence = np.tile(np.log(policy.outlooks[0]), (lives, 1))
        self.outlook = np.zeros(lives, np.intp)
        edges = np.cumsum([0, *self.structure.counts])
        self._kinds = list(enumerate(map(slice, edges[:-1], edges[1:])))
        self._held: Any = True

    def resume(self, step: int, nodes: Any, evidence: Array, cracked: Any) -> Any:
        self.step, self.nodes[:], self.evidence[:] = step, nodes[:, None], evidence
        self._review()
        return self._mend()[:, 0] if step else cracked

    def _looked_up(self, name: str, exposure: str) -> tuple[Any, list[Any]]:
        """Return a table's entry for every detail, and where in each kind's table they are."""
        policy, outlooks = self.policy, len(self.policy.outlooks)
        rules = [own[self.step - 1] for own in policy.rules]
        risks, places = np.zeros(self._shape, np.float32), []
        for kind, rows in self._kinds:
            if policy.thresholds[kind] is not None:
                at = self.nodes[rows] * outlooks + self.outlook
                risks[rows] = getattr(rules[kind], exposure).take(at)
        for kind, rows in self._kinds:
            at = self.nodes[rows]
            if (thresholds := policy.thresholds[kind]) is not None:
                others = risks[self.structure.group_of(kind)[0]].sum(axis=0) - risks[rows]
                passed = np.zeros(at.shape, np.int8)
                for threshold in thresholds[self.step]:
                    passed += others > threshold[self.outlook]
                at = at * (thresholds.shape[1] + 1) + passed
            places.append(at * outlooks + self.outlook if outlooks > 1 else at)
        entries = [getattr(own, name).take(at) for own, at in zip(rules, places, strict=True)]
        return np.vstack(entries), places

    def _inspect(self) -> Any:
        inspected, places = self._looked_up("inspect", "exposure")
        for (kind, rows), at in zip(self._kinds, places, strict=True):
            self.gains[rows] = self.policy.rules[kind][self.step - 1].gain.take(at)
        if fee := self.structure.campaign_cost * self.structure.discounts[self.step]:
            worthwhile = self.gains >= self.policy.least[self.step]
            self._held = worthwhile & ((self.gains * worthwhile).sum(axis=0) > fee)
        return inspected & self._held

    def _repair(self, found: Any) -> Any:
        learning, lives = len(self.policy.outlooks) > 1, self._shape[1]
        for kind, rows in self._kinds:
            beliefs = self.policy.beliefs[kind]
            layer, nodes = beliefs.layers[self.step - 1], self.nodes[rows]
            outcomes = self._inspected[rows].astype(np.intp) + found[rows]
            if learning and len((seen := np.nonzero(outcomes))[0]):
                finding = beliefs.joint[FINDING, layer.nodes] + 1e-300
                finding = finding / (beliefs.joint[REACHED, layer.nodes] + 2e-300)
                logs = np.log(np.array([1 - finding, finding]).clip(1e-6, 1))
                for column, own in zip(self.evidence.T, logs.transpose(2, 0, 1), strict=True):
                    column += np.bincount(seen[1], own[outcomes[seen] - CLEAR, nodes[seen]], lives)
            self.nodes[rows] = layer.next.take(outcomes * layer.next.shape[1] + nodes)
        if learning and self._inspected.any():
            self._review()
        return self._mend()

    def _review(self) -> None:
        """Choose the outlook that fits the evidence best."""
        weights = np.exp(self.evidence - self.evidence.max(axis=1, keepdims=True))
        self.outlook = (weights @ np.log(self.policy.outlooks).T).argmax(axis=1)

    def _mend(self) -> Any:
        """Return the details that their nodes say to repair, and start those anew."""
        repaired = self._looked_up("repair", "exposure_after")[0] & self._held
        self.nodes[repaired] = 0
        return repaired

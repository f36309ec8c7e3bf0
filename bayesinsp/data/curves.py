"""Plain tables of numbers: spectra, load histories, and curves given point by point."""

from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from bayesinsp.core.text import counted
from bayesinsp.data.records import Records


class Columns(Records):
    """Columns of finite numbers, by role. One that was not given is None."""

    roles: ClassVar[tuple[str, ...]]
    signed: ClassVar[tuple[str, ...]] = ()

    def __init__(
        self,
        *columns: ArrayLike,
        source: str = "the table",
        rows: ArrayLike | None = None,
        notes: Iterable[str] = (),
        **named: ArrayLike,
    ) -> None:
        given = dict(zip(self.roles, columns, strict=False)) | named
        self._begin(given[self.roles[0]], source, rows, notes)
        self._require_rows()
        self._store(**dict.fromkeys(self.roles))
        for role, values in given.items():
            self._store(**{role: (column := self._numbers(role, values))})
            self._require_positive(
                role, abs(column) if role in self.signed else column, or_zero=True
            )
        self._check()

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name)

    def _check(self) -> None:
        pass

    def _require_rising(self, role: str, *, strictly: bool = True) -> None:
        column = getattr(self, role)
        steps = np.diff(column, prepend=-np.inf)
        self._refuse(
            steps <= 0 if strictly else steps < 0,
            lambda at: (
                f"the {role} goes from {column[at - 1]:g} to {column[at]:g}, but the table must "
                f"{'rise' if strictly else 'not fall'}. Correct that row, or sort the table."
            ),
        )

    def describe(self) -> str:
        return f"{counted(len(self), 'row')} of {' and '.join(self._tidy())}"

    def _tidy(self) -> dict[str, np.ndarray]:
        return {role: self.__dict__[role] for role in self.roles if self.__dict__[role] is not None}


class SpectrumRows(Columns):
    _layout, roles, signed = "spectrum", ("range", "count", "ratio"), ("ratio",)

    def _check(self) -> None:
        if self.ratio is not None:
            self._refuse(
                self.ratio >= 1,
                lambda at: (
                    f"the ratio is {self.ratio[at]:g}. Give the least stress over the greatest, "
                    "which is under 1."
                ),
            )


class RateCurve(Columns):
    """da/dN at each ΔK."""

    _layout, roles = "rate_curve", ("delta_k", "rate")

    def _check(self) -> None:
        for role in self.roles:
            self._require_positive(role, getattr(self, role))
            self._require_rising(role)


class GrowthCurve(Columns):
    """A crack's size at each time. As published, it may start at 0 and repeat a size."""

    _layout, roles = "growth_curve", ("time", "size")

    def _check(self) -> None:
        for role in self.roles:
            self._require_rising(role, strictly=False)


class FactorCurve(Columns):
    """A geometry factor, or K over stress, at each size. A size may repeat, for a step."""

    _layout, roles = "factor_curve", ("size", "factor")

    def _check(self) -> None:
        self._require_rising("size", strictly=False)


class LoadHistory:
    """A load history may be far longer than other tables, so it has a reader of its own."""

    def __init__(self, stress: np.ndarray) -> None:
        self.stress = stress

    @classmethod
    def read(cls, path: Any, **options: Any) -> "LoadHistory":
        from bayesinsp.data.reading.history import read_history

        return cls(read_history(path, **options))

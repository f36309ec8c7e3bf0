"""Forecasts of real cracks' remaining lives from one reading, beside a regression with no law.

Usage: python -m benchmarks.backtest READINGS.csv --critical-size 49.8 --size-sd 0.1
           --ages 60000 120000 180000 [--tests 10] [--splits 10] [--laws master_curve power]

Every specimen starts at the file's least size. Only those that reach the critical size are judged.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import bayesinsp as bi
from benchmarks.common import show

QUANTILES = ["next_interval", "remaining_life_lower", "remaining_life_upper"]


class Specimens:
    def __init__(self, cracks: bi.Cracks, critical_size: float) -> None:
        table = cracks.to_frame().sort_values("time")
        self.paths = [own for _, own in table.groupby("specimen")]
        self.lives = self.ages_at(critical_size)

    def ages_at(self, size: float) -> np.ndarray:
        """Return when each crack had this size; NaN if it never did."""
        return np.array(
            [np.interp(size, own["size"].cummax(), own["time"], right=np.nan) for own in self.paths]
        )

    def sizes_at(self, age: float) -> np.ndarray:
        return np.array([np.interp(age, own["time"], own["size"]) for own in self.paths])

    def regression(self, tested: np.ndarray, age: float, size: float) -> np.ndarray:
        """Return the 1%, 5% and 95% points of ln(life left) regressed on ln(age at this size)."""
        ages = self.ages_at(size)[tested]
        left = self.lives[tested] - ages
        usable = (left > 0) & (ages > 0)
        if (count := usable.sum()) < 3:
            return np.full(3, np.nan)
        design = np.column_stack([np.ones(count), np.log(ages[usable] / age)])
        line, squares, *_ = np.linalg.lstsq(design, np.log(left[usable]))
        spread = np.sqrt(squares[0] / (count - 2) * (1 + np.linalg.inv(design.T @ design)[0, 0]))
        return np.exp(stats.t.ppf([0.01, 0.05, 0.95], count - 2, line[0], spread))


def forecasts(cracks: Specimens, law: str, split: int, options: argparse.Namespace) -> pd.DataFrame:
    rng = np.random.default_rng([split, options.tests])
    tested, unseen = np.split(rng.permutation(len(cracks.paths)), [options.tests])
    start, frames = min(own["size"].min() for own in cracks.paths), []
    model = bi.GrowthModel(law, critical_size=options.critical_size, known={"initial_size": start})
    fit = bi.fit(model, pd.concat(cracks.paths[at] for at in tested), seed=split)
    for age in options.ages:
        units = unseen[cracks.lives[unseen] > age]
        sizes = rng.normal(cracks.sizes_at(age)[units], options.size_sd)
        findings = bi.Findings(range(len(units)), [age] * len(units), ["crack"] * len(units), sizes)
        found = bi.ThresholdDetection(start / 2)
        plan = bi.service_plan(fit.law, findings, found, reliability=0.99, size_sd=options.size_sd)
        order = np.argsort(np.array(plan.units, dtype=int))
        ours = np.array([plan.figures[name][order] for name in QUANTILES])
        theirs = np.transpose([cracks.regression(tested, age, size) for size in sizes])
        left = cracks.lives[units] - age
        for name, (due, low, high) in ((law, ours), ("regression", theirs)):
            scores = {"held": (low <= left) & (left <= high), "early": left < due}
            scores |= {"width": (high - low) / (theirs[2] - theirs[1])}
            frames.append(pd.DataFrame({"method": name, "age": age, "split": split, **scores}))
    return pd.concat(frames)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--critical-size", type=float, required=True)
    parser.add_argument("--size-sd", type=float, required=True)
    parser.add_argument("--ages", type=float, nargs="+", required=True)
    parser.add_argument("--tests", type=int, default=10)
    parser.add_argument("--splits", type=int, default=10)
    parser.add_argument("--laws", nargs="+", default=["master_curve", "power"])
    options = parser.parse_args()
    cracks = Specimens(bi.Cracks.read(options.file), options.critical_size)
    warnings.simplefilter("ignore", UserWarning)
    for law in options.laws:
        table = pd.concat(forecasts(cracks, law, s, options) for s in range(options.splits))
        for (method, age), rows in table.groupby(["method", "age"]):
            error = rows.groupby("split")["held"].mean().sem()
            behind = f"error {error:.3f}; width {rows['width'].median():.2f} of the regression's"
            least = 0.83 if method == "master_curve" else None
            show(
                f"{method} at {age:g}, 90% interval held",
                rows["held"].mean(),
                least=least,
                on=behind,
            )
        for method, rows in table.groupby("method"):
            show(f"{method}, failed before the 99% due time", rows["early"].mean(), most=0.03)


if __name__ == "__main__":
    main()

"""Whole commands, beside the textbook PyMC script as a process and beside the IL-86 command.

Names of studies in `models/` or `benchmarks/studies/` may be the arguments.
"""

import compileall
import os
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

import bayesinsp as bi
from benchmarks.common import peak_megabytes, show, timed
from benchmarks.lifetimes import IL86, TEXTBOOK, process
from benchmarks.maintenance import plain_failures

ROOT = Path(__file__).parents[1]
EXAMPLES = {path.stem: path for path in sorted(ROOT.glob("models/*.toml"))}
STUDIES = EXAMPLES | {path.stem: path for path in ROOT.glob("benchmarks/studies/*.toml")}


def command(name, out, repeats=2):
    """The first of two runs fills the cache. Each starts afresh, or a comparison would resume."""

    def run():
        shutil.rmtree(out / name, ignore_errors=True)
        process("-m", "bayesinsp", "run", STUDIES[name], "--out", out / name)

    return timed(run, repeats)[0]


def beside_the_script(out, il86):
    script = out / "textbook.py"
    script.write_text(f"{TEXTBOOK}\nif __name__ == '__main__':\n    textbook({IL86.tolist()}, 1)")
    theirs, _ = timed(lambda: process(script))

    def over(what, ours, most):
        show(
            f"{what}, over the script", ours / theirs, most=most, on=f"{ours:.1f} s, {theirs:.1f} s"
        )

    over("IL-86 with its report", il86, 0.5)
    over("Eight lives with late entry", command("late_entry", out), 3)
    for name in ("fleet_one_test", "alloy_a"):
        with mock.patch.dict(os.environ, BAYESINSP_CACHE=str(out / f"cache_{name}")):
            over(f"{name} with an empty cache", command(name, out, 1), 3)


def beside_plain_sampling(out):
    ours, count = command("rare_failure", out, 3), 100_000_000
    found = bi.load_results(out / "rare_failure")["maintenance"]["known"]["strategies"]["none"]
    chance, error = found["failure_probability"], found["failure_probability_error"]
    theirs = timed(lambda: plain_failures(count), 1)[0] * chance / error**2 / count
    on = f"{ours:.1f} s, {theirs:.0f} s"
    title = "One in a million, times faster than plain Monte Carlo"
    show(f"{title} to the same {error / chance:.2%}", theirs / ours, least=200, on=on)
    show(f"{title} to 1%", theirs / ours * (error / chance / 0.01) ** 2)


def main(out, names):
    compileall.compile_dir(Path(bi.__file__).parent, quiet=1)  # as an installer does
    il86 = command("il86", out, 4)
    if not names:
        beside_the_script(out, il86)
        beside_plain_sampling(out)
        code = f"import bayesinsp as bi; bi.Study.load({str(STUDIES['paris_fleet'])!r}).run()"
        show("The Paris fleet, peak MB", peak_megabytes(code), most=1_000)
    for name in names or [*EXAMPLES, "paris_fleet"]:
        seconds = command(name, out)
        show(f"{name} over IL-86", seconds / il86, most=3, on=f"{seconds:.1f} s, {il86:.1f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder), sys.argv[1:])

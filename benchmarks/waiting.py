"""Whole commands, beside the textbook PyMC script as a process and beside the IL-86 command.

Names of studies in `models/` or `benchmarks/studies/` may be the arguments. Those are timed six
times each and not twice, which a ratio near its goal needs.
"""

import compileall
import os
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import fmean
from unittest import mock

import bayesinsp as bi
from benchmarks.common import peak_megabytes, show, timed
from benchmarks.lifetimes import IL86, TEXTBOOK, process
from benchmarks.maintenance import plain_failures

ROOT = Path(__file__).parents[1]
EXAMPLES = {path.stem: path for path in sorted(ROOT.glob("models/*.toml"))}
STUDIES = EXAMPLES | {path.stem: path for path in ROOT.glob("benchmarks/studies/*.toml")}


def command(name, out):
    """Return a run of a study. Each starts afresh, or a comparison would resume."""

    def run():
        shutil.rmtree(out / name, ignore_errors=True)
        process("-m", "bayesinsp", "run", STUDIES[name], "--out", out / name)

    return run


def warm(name, out):
    """Return a run of a study whose models are in the cache."""
    (run := command(name, out))()
    return run


def in_turn(what, ours, theirs, most, repeats=2):
    """Time two commands in turn, so that both meet the machine in the same state.

    The times are means: the best of a few would favour the shorter, which more often runs in peace.
    """
    pairs = [[timed(run, 1)[0] for run in (ours, theirs)] for _ in range(repeats)]
    first, second = map(fmean, zip(*pairs, strict=True))
    show(what, first / second, most=most, on=f"{first:.1f} s, {second:.1f} s")


def beside_the_script(out):
    script = out / "textbook.py"
    script.write_text(f"{TEXTBOOK}\nif __name__ == '__main__':\n    textbook({IL86.tolist()}, 1)")
    theirs = partial(process, script)
    in_turn("IL-86 with its report, over the script", command("il86", out), theirs, 0.5, 4)
    in_turn("Eight lives with late entry, over the script", warm("late_entry", out), theirs, 3)
    for name in ("fleet_one_test", "alloy_a"):

        def cold(name=name):
            with mock.patch.dict(os.environ, BAYESINSP_CACHE=tempfile.mkdtemp(dir=out)):
                command(name, out)()

        in_turn(f"{name} with an empty cache, over the script", cold, theirs, 3)


def beside_plain_sampling(out):
    ours, count = timed(command("rare_failure", out), 3)[0], 100_000_000
    found = bi.load_results(out / "rare_failure")["maintenance"]["known"]["strategies"]["none"]
    chance, error = found["failure_probability"], found["failure_probability_error"]
    theirs = timed(lambda: plain_failures(count), 1)[0] * chance / error**2 / count
    on = f"{ours:.1f} s, {theirs:.0f} s"
    title = "One in a million, times faster than plain Monte Carlo"
    show(f"{title} to the same {error / chance:.2%}", theirs / ours, least=200, on=on)
    show(f"{title} to 1%", theirs / ours * (error / chance / 0.01) ** 2)


def main(out, names):
    compileall.compile_dir(Path(bi.__file__).parent, quiet=1)  # as an installer does
    il86 = warm("il86", out)
    if not names:
        beside_the_script(out)
        beside_plain_sampling(out)
        code = f"import bayesinsp as bi; bi.Study.load({str(STUDIES['paris_fleet'])!r}).run()"
        show("The Paris fleet, peak MB", peak_megabytes(code), most=1_000)
    for name in names or [*EXAMPLES, "paris_fleet"]:
        in_turn(f"{name} over IL-86", warm(name, out), il86, 3, 6 if names else 2)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder), sys.argv[1:])

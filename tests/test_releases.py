"""What a release stored, and what it offered, hold in every later one."""

import dataclasses
import inspect
import json
import re
from collections.abc import Mapping
from functools import reduce

import h5py
import numpy as np
import pytest

import bayesinsp as bi
from tools import release

RELEASES = sorted(release.FIXTURES.glob("release_*"))
STUDIES = [study.parent for one in RELEASES for study in sorted(one.glob("*/study.toml"))]
FITS = [path for folder in STUDIES for path in sorted(folder.glob("*.nc"))]
# These take as long as all the rest, and add only their settings and their parameters' names.
DEAR = ("findings_growth", "teardown")

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # their chains are short


def named(path):
    return path.relative_to(release.FIXTURES).as_posix()


def interface(folder):
    return json.loads((folder / "interface.json").read_text(encoding="utf-8"))


def keys(tree, path=()):
    """Yield the path of every key; the rows of a list share theirs."""
    if isinstance(tree, Mapping):
        for key, inner in tree.items():
            yield (*path, key)
            yield from keys(inner, (*path, key))
    elif isinstance(tree, list):
        for inner in tree:
            yield from keys(inner, path)


def accepts(old, new):
    """Tell whether each call that the old arguments allowed means the same under the new."""

    def split(declared):
        star = next((i for i, one in enumerate(declared) if one[0] == "*"), len(declared))
        names = [one.partition("=")[0] for one in declared]
        return names[:star], {n: one for n, one in zip(names, declared, strict=True) if one != "*"}

    (old_order, was), (new_order, now) = split(old), split(new)
    kept = all(name in now and one in (name, now[name]) for name, one in was.items())
    optional = all("=" in now[name] or name[0] == "*" for name in now.keys() - was.keys())
    return kept and optional and new_order[: len(old_order)] == old_order


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        ("a, b=1, *, c=2", True),
        ("a=0, b=1, c=2, *, d=3", True),
        ("a, b=1, *, c=2, d", False),
        ("a, b=2, *, c=2", False),
        ("a, *, b=1, c=2", False),
        ("a, d=3, b=1, *, c=2", False),
        ("a, b=1", False),
    ],
)
def test_a_changed_argument_is_told_from_an_added_one(new, expected):
    assert accepts(["a", "b=1", "*", "c=2"], new.split(", ")) == expected


@pytest.mark.parametrize("folder", RELEASES, ids=named)
def test_every_released_name_takes_the_arguments_that_it_did(folder):
    for name, declared in interface(folder)["names"].items():
        thing = reduce(getattr, name.split("."), bi)
        if declared is not None:
            old = declared.split(", ") if declared else []
            assert accepts(old, release.arguments(thing)), f"{name}{inspect.signature(thing)}"


@pytest.mark.parametrize("folder", RELEASES, ids=named)
def test_every_released_flag_and_study_key_is_still_offered(folder):
    released, commands = interface(folder), release.commands()
    for command, flags in released["commands"].items():
        assert not set(flags) - set(commands[command]), command
    assert not set(released["study_keys"]) - set(release.study_keys())


@pytest.mark.parametrize("folder", STUDIES, ids=named)
def test_every_stored_study_and_its_results_open_whole(folder):
    bi.Study.load(folder / "study.toml")
    stored = json.loads((folder / "results.json").read_text(encoding="utf-8"))
    assert not set(keys(stored)) - set(keys(bi.load_results(folder)))


@pytest.mark.parametrize("path", FITS, ids=named)
def test_every_stored_fit_opens_whole_and_plans_as_it_did(path):
    fit, stored = bi.load_fit(path), bi.load_results(path.parent)
    with h5py.File(path) as file:
        for name, draws in fit.chains.items():
            assert np.array_equal(draws, file["planning_draws"][name])
        assert not re.search(r'"(/\w|[A-Z]:\\)', file.attrs["fit"])  # no absolute path
    if isinstance(fit.law, bi.DetectionLaw):
        bound = bi.detection_sizes(fit.law.curve).a90_95
        assert bound == pytest.approx(stored["detection"]["bayes"]["a90_95"], rel=1e-6)
    else:
        fits = map(bi.load_fit, path.parent.glob("*.nc"))
        assert stored["posterior"].keys() <= {name for one in fits for name in one.summary()}
        # The first inspection of one unit at 90% is due when a tenth have failed.
        life = stored["life"]["bayes"]
        age, error = life["p10"], life["p10_error"]
        if path.parent.name == "teardown":  # whose plan takes ten seconds
            ages = age + max(error, 2e-3 * age) * np.array([-1, 1])
            early, late = fit.law.mean(np.exp(fit.law.log_survival(ages)))
            assert early > 0.9 > late
        else:
            plan = bi.reliability_schedule(fit.law, reliability=0.9, count=1)
            assert plan.times[0] == pytest.approx(age, rel=2e-3, abs=error)


@pytest.mark.slow
@pytest.mark.parametrize("folder", [one for one in STUDIES if one.name not in DEAR], ids=named)
def test_every_stored_study_gives_every_result_key_that_it_did(folder):
    saved = folder / "posterior.nc"
    again = release.run(folder, **({"posterior": saved} if saved.exists() else {})).to_dict()
    stored = {k: v for k, v in bi.load_results(folder).items() if k not in ("files", "skipped")}
    assert not set(keys(stored)) - set(keys(again))


@pytest.mark.parametrize(
    ("stored", "factor", "warned"), [(1, 1e-3, True), (1, 1, False), (2, 1e-3, False)]
)
def test_a_format_1_gamma_fit_with_tiny_shapes_opens_with_a_warning(
    stored, factor, warned, tmp_path, monkeypatch
):
    fit = bi.load_fit(release.FIXTURES / "release_0.2.0/gamma/posterior.nc")
    monkeypatch.setattr("bayesinsp.inference.saved.FORMAT", stored)
    chains = {**fit.chains, "shape": factor * fit.chains["shape"]}
    dataclasses.replace(fit, chains=chains).save(tmp_path / "posterior.nc")
    notes = bi.load_fit(tmp_path / "posterior.nc").diagnostics.warnings
    assert any("wrong at shapes under 0.1" in note for note in notes) == warned

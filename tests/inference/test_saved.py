from collections.abc import Mapping
from pathlib import Path

import h5py
import numpy as np
import pytest

import bayesinsp as bi

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format_1" / "lifetime"
KINDS = sorted(FIXTURES.parents[1].glob("format_*/*"))
MODEL = bi.LifetimeModel(prior="reference")


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "posterior.nc"
    path.write_bytes((FIXTURES / "posterior.nc").read_bytes())
    return path


def test_a_saved_fit_is_small_and_plans_the_same(tmp_path):
    fit = bi.fit(MODEL, bi.datasets.il86(), seed=1)
    fit.save(tmp_path / "posterior.nc")
    loaded = bi.load_fit(tmp_path / "posterior.nc")
    one, other = (bi.reliability_schedule(f.law, reliability=0.95, count=3) for f in (fit, loaded))
    assert np.array_equal(one.times, other.times)
    assert loaded.diagnostics == fit.diagnostics
    assert loaded.priors == fit.priors
    fit.extended(90_000).save(tmp_path / "posterior.nc")
    assert (tmp_path / "posterior.nc").stat().st_size < 4_500_000


def test_the_files_of_format_1_open_whole_and_give_their_plan(saved):
    stored = bi.load_results(FIXTURES)
    fit = bi.load_fit(saved)
    assert fit.data.sha256 == stored["study"]["data"]["sha256"]
    assert fit.idata.log_likelihood["life"].shape == (4, 500, 5)
    again = bi.Study.load(FIXTURES / "study.toml").run(posterior=saved)
    for key, value in stored["schedule"]["bayes"].items():
        assert again["schedule"]["bayes"][key] == pytest.approx(value, rel=1e-4, abs=1e-9)
    assert stored.keys() - {"files"} <= again.to_dict().keys()


def numbers(tree, path=""):
    """Yield each number of a results tree that has a Monte Carlo error, with its path and that."""
    for key, value in tree.items():
        if isinstance(value, Mapping):
            yield from numbers(value, f"{path}{key}.")
        elif isinstance(value, float) and f"{key}_error" in tree:
            yield f"{path}{key}", (value, tree[f"{key}_error"])


@pytest.mark.filterwarnings("ignore::UserWarning")  # their chains are short
@pytest.mark.parametrize("folder", KINDS, ids=lambda folder: folder.name)
def test_every_kind_of_stored_fit_opens_whole(folder, tmp_path):
    fit = bi.load_fit(folder / "posterior.nc")
    with h5py.File(folder / "posterior.nc") as file:
        for name in fit.specification.free:
            assert np.array_equal(fit.idata.posterior[name], file["posterior"][name])
    fit.save(tmp_path / "again.nc")
    for name, draws in bi.load_fit(tmp_path / "again.nc").values.items():
        assert np.array_equal(draws, fit.values[name])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("folder", KINDS, ids=lambda folder: folder.name)
def test_every_kind_of_stored_fit_plans_as_it_did(folder):
    stored = dict(numbers(bi.load_results(folder)))
    again = bi.Study.load(folder / "study.toml").run(posterior=folder / "posterior.nc")
    planned = dict(numbers(again.to_dict()))
    assert stored
    for path, (value, error) in stored.items():
        if "findings" in folder.name:  # which are sampled anew, as these chains are too short
            error = 4 * np.hypot(error, planned[path][1])
        assert planned[path][0] == pytest.approx(value, rel=2e-3, abs=error), path


def test_a_newer_format_is_refused(saved, tmp_path):
    with h5py.File(saved, "r+") as file:
        file.attrs["format"] = 3
    with pytest.raises(bi.InputError, match=r"newer.*Upgrade"):
        bi.load_fit(saved)
    (tmp_path / "results.json").write_text('{"format": 2}')
    with pytest.raises(bi.InputError, match=r"newer.*Upgrade"):
        bi.load_results(tmp_path)


@pytest.mark.parametrize("kept", [0.0, 0.01, 0.5, 0.99])
def test_a_cut_file_is_refused(saved, kept):
    content = saved.read_bytes()
    saved.write_bytes(content[: int(kept * len(content))])
    with pytest.raises(bi.InputError, match="damaged"):
        bi.load_fit(saved)


def test_a_changed_draw_is_noticed(saved):
    with h5py.File(saved, "r+") as file:
        file["planning_draws/shape"][0, 0] += 1
    with pytest.raises(bi.InputError, match="damaged"):
        bi.load_fit(saved)


def test_a_fit_of_another_model_or_other_data_is_refused(saved, tmp_path):
    with pytest.raises(bi.InputError, match=r'prior is "reference" there and "weak" here'):
        bi.load_fit(saved, bi.LifetimeModel())
    (tmp_path / "other.csv").write_text("5\n6\n9\n")
    with pytest.raises(bi.InputError, match="other data"):
        bi.Study.load(FIXTURES / "study.toml", data=tmp_path / "other.csv").run(posterior=saved)

from unittest import mock

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.special import ndtri

import bayesinsp as bi
from bayesinsp.experiments import backtest
from bayesinsp.laws.growth.form import KINETICS, Kinetics

ALLOY = """
[data]
dataset = "alloy_a"
[model]
kind = "growth"
law = "power"
critical_size = 1.6
known = { initial_size = 0.9 }
[sampler]
seed = 1
draws = 1000
"""
KNOWN = """
[model]
kind = "growth"
law = "paris"
critical_size = 25
geometry = 1
known = { exponent = 3, log10_c_mean = -12, log10_c_sd = 0.1, initial_size = 1 }
[model.load]
stress_range = 20
"""


def run(folder, text):
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return bi.Study.load(folder / "study.toml").run()


def test_a_known_paris_law_gives_its_closed_form_median_life(tmp_path):
    median = 2 * (1 - 25**-0.5) / (1e-12 * (20 * 3.141592653589793**0.5) ** 3)
    assert run(tmp_path, KNOWN).content["life"]["known"]["p50"] == pytest.approx(median, rel=1e-4)


@pytest.mark.slow
def test_a_new_growth_law_takes_one_registration(tmp_path, monkeypatch):
    monkeypatch.setitem(KINETICS, "offset", Kinetics(lambda sizes: sizes + 0.2))
    results = run(tmp_path, ALLOY.replace('"power"', '"offset"'))
    assert results.content["life"]["bayes"]["p50"] == pytest.approx(0.12, rel=0.06)


@pytest.mark.slow
def test_a_study_of_readings_reports_its_specimens_and_draws_its_plots(tmp_path):
    results = run(tmp_path, ALLOY)
    chapter = next(chapter for chapter in results.chapters if chapter.title == "Crack growth")
    plots = [block for block in chapter.blocks if hasattr(block, "draw")]
    assert len(plots) == 5
    for plot in plots:
        axes = Figure().subplots()
        plot.draw(axes)
        assert len(axes.lines) >= 21
    assert len(results.tables["specimens"]) == 21
    assert {"exponent", "reading_sd", "wander_sd"} <= set(results.content["posterior"])
    assert "pivotal" in results.content["skipped"]["life"]
    assert results["diagnostics"]["backtest"]["specimens"] == 21
    assert 0.75 < results["diagnostics"]["backtest"]["held"] < 1
    assert results.trusted


@pytest.mark.slow
def test_leaving_a_specimen_out_by_weights_forecasts_as_a_fit_without_it_does(monkeypatch):
    cracks = bi.datasets.alloy_a()
    model = bi.GrowthModel("power", critical_size=1.6, known={"initial_size": 0.9})
    whole = bi.fit(model, cracks.take(cracks.specimen_index < 12), seed=1)
    refits = mock.Mock(wraps=backtest.sampled)
    monkeypatch.setattr(backtest, "sampled", refits)

    def scores():
        return ndtri(backtest.backtest(whole).forecasts["probability"].to_numpy())

    weighted, few = scores(), refits.call_count
    monkeypatch.setattr(backtest, "LEAST_ESS", np.inf)
    refitted = scores()
    assert few < 6
    assert refits.call_count == few + 12
    # A score's Monte Carlo error, from 128 draws each way, is about 0.03.
    assert weighted == pytest.approx(refitted, abs=0.12)
    monkeypatch.setattr(backtest, "sampled", lambda *_, **__: whole)
    assert scores() != pytest.approx(refitted, abs=0.12)


@pytest.mark.slow
def test_a_law_that_denies_the_wander_fails_its_back_test_and_is_not_trusted(tmp_path):
    priors = "priors.wander_sd.between = [1e-4, 1.001e-4]\n"
    priors += "priors.reading_sd.between = [1e-3, 1.001e-3]"
    results = run(tmp_path, ALLOY.replace("[sampler]", f"{priors}\n[sampler]"))
    assert results["diagnostics"]["backtest"]["held"] < 0.5
    assert any("back-test" in doubt for doubt in results["diagnostics"]["doubts"])


@pytest.mark.slow
def test_readings_reweighted_for_findings_give_the_plan_that_sampling_anew_does(tmp_path):
    tables = '[detection]\nkind = "threshold"\nsize = 0.9\n[findings]\nsize_sd = 0.005\n'
    tables += 'records = [{ unit = "A", time = 0.05, result = "crack", size = 1.2 }]\n'
    study = ALLOY.split("[sampler]")[0] + tables + "[sampler]\nseed = 1\n"
    ours, anew = (run(tmp_path, study + more)["findings"]["bayes"] for more in ("", "draws = 1000"))
    assert (ours["reweighted"], anew["reweighted"]) == (True, False)
    one, other = (plan["units"]["A"] for plan in (ours, anew))
    error = np.hypot(one["next_interval_error"], other["next_interval_error"])
    assert one["next_interval"] == pytest.approx(other["next_interval"], abs=4 * error)


def test_a_stated_wander_reaches_the_plans_and_the_picture_of_a_cracked_unit(tmp_path):
    records = '{ unit = "A", time = 2e7, result = "crack", size = 4 }'
    tables = '[detection]\nkind = "threshold"\nsize = 2\n'
    tables += f"[findings]\nsize_sd = 0.1\nrecords = [{records}]"
    smooth = run(tmp_path, KNOWN + tables)
    rough = run(tmp_path, KNOWN.replace("size = 1 }", "size = 1, wander_sd = 0.1 }") + tables)
    before, after = (each["findings"]["known"]["units"]["A"] for each in (smooth, rough))
    assert after["next_interval"] < 0.85 * before["next_interval"]
    reached = rough.plans["findings"]["known"].size_forecast("A").isel(size=-1)
    median = np.interp(0.5, reached, reached["time"]) - 2e7
    assert median == pytest.approx(after["remaining_life"], rel=0.01)
    blocks = [block for chapter in rough.chapters for block in chapter.blocks]
    plot = next(block for block in blocks if 'unit "A"' in getattr(block, "caption", ""))
    plot.draw(axes := Figure().subplots())
    assert axes.lines[-1].get_xdata()[0] == pytest.approx(after["due"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (KNOWN.replace("geometry = 1", "geometry = { plate_widht = 9 }"), "plate_width"),
        (KNOWN.replace("geometry = 1", 'geometry = "wide"'), "geometry"),
        (KNOWN.replace("geometry = 1", ""), "needs a geometry"),
        (KNOWN.replace("stress_range = 20", "threshold = 2"), "stress_range"),
        (KNOWN + "[data]\nlog10_c = [-12]\nspecimen = { geometry = 1 }", "specimen.stress_range"),
        (ALLOY.replace("[model]", "log_rates = [1]\n[model]"), "exclude each other"),
        (ALLOY.replace("[model]", "specimen = { stress_range = 9 }\n[model]"), "paris"),
        (ALLOY.replace("alloy_a", "il86"), "needs cracks"),
    ],
)
def test_a_bad_growth_study_is_refused_with_its_cause(tmp_path, text, words):
    with pytest.raises(bi.InputError, match=words):
        run(tmp_path, text)

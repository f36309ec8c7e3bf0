import dataclasses
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bayesinsp as bi
from bayesinsp.inference.compile import cache, machine, store
from bayesinsp.inference.program import Program, Stage
from bayesinsp.inference.sampling import sample
from tests.inference.bound import bound_code

pytestmark = pytest.mark.filterwarnings("ignore::bayesinsp.TrustWarning")

LIVES = bi.Lifetimes([5, 6, 9])
SCRIPT = """
import sys, bayesinsp as bi
fit = bi.fit(bi.LifetimeModel("exponential"), [5, 6, 9], seed=1, draws=500)
print(fit.values["scale"].sum().hex(), "pymc" in sys.modules)
"""
USER_GRAPH = """
import numpy as np, pymc as pm
from pytensor.graph import Apply, Op

class InPython(Op):
    __props__ = ()
    def make_node(self, x): return Apply(self, [x], [x.type()])
    def perform(self, node, inputs, outputs): outputs[0][0] = np.array(inputs[0])
    def L_op(self, inputs, outputs, gradients): return gradients
    pullback = L_op

def helper(x): return x - 1.1
def build(data): pm.Potential("density", -0.5 * helper(pm.Flat("x")) ** 2)
"""
USER_PROGRAM = Program(
    stages=(Stage("user_graph:build"),), data={}, start={"x": 0.0}, outputs={"x": ()}
)


def start(script, folder=None):
    environment = os.environ | ({"BAYESINSP_CACHE": str(folder)} if folder else {})
    command = [sys.executable, "-c", script]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def output(process):
    words = process.communicate()[0].split()
    assert process.returncode == 0
    return words


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache, in a process that has loaded nothing."""
    (folder := tmp_path / "cache").mkdir(mode=0o700)
    monkeypatch.setenv("BAYESINSP_CACHE", str(folder))
    monkeypatch.setattr(cache, "_known", {})
    yield folder
    cache._known.clear()


@pytest.fixture(scope="module")
def weibull():
    """A program, and its entry in the usual cache."""
    program = bi.LifetimeModel().program(LIVES)
    cache.compiled(program)
    return program, store.cache_folder() / f"{store.key(program)}.code"


@pytest.fixture
def user_graph(tmp_path, monkeypatch):
    (tmp_path / "user_graph.py").write_text(USER_GRAPH)
    monkeypatch.syspath_prepend(tmp_path)
    yield __import__("user_graph")
    del sys.modules["user_graph"]


@pytest.fixture
def untested(monkeypatch):
    monkeypatch.setitem(cache.TESTED, "nutpie", ((0, 1), (0, 2)))


def test_a_cached_model_gives_the_same_draws_without_pymc():
    here = bi.fit(bi.LifetimeModel(), [5, 6, 9], seed=1, draws=500).values["scale"].sum().hex()
    assert output(start(SCRIPT.replace('"exponential"', ""))) == [here, "False"]


@pytest.mark.slow
def test_runs_started_together_share_one_compilation_and_damage_is_repaired(folder):
    first, second = [output(run) for run in [start(SCRIPT, folder), start(SCRIPT, folder)]]
    assert first[0] == second[0]
    assert sorted([first[1], second[1]]) == ["False", "True"]
    (code,) = folder.glob("*.code")
    code.write_bytes(code.read_bytes()[:-100])
    assert output(start(SCRIPT, folder)) == [first[0], "True"]
    assert output(start(SCRIPT, folder)) == [first[0], "False"]


def test_two_models_whose_symbols_have_the_same_names_each_run_their_own_code():
    from llvmlite import binding

    def returning(number):
        module = binding.parse_assembly(
            f"define weak double @inner() noinline {{ ret double {number} }}\n"
            "define double @outer() { %x = call double @inner()\n ret double %x }"
        )
        target = binding.Target.from_triple(binding.get_process_triple())
        content = target.create_target_machine(jit=True).emit_object(module)
        return machine.link([machine.ObjectFile(content, "outer", [])] * 2)

    store._toolchain()  # starts LLVM
    codes = [returning(1.0), returning(2.0)]
    function = machine.ctypes.CFUNCTYPE(machine.ctypes.c_double)
    assert [function(code.density)() for code in codes] == [1.0, 2.0]


@pytest.mark.parametrize("column", [0, 1, -1], ids=["density", "gradient", "output"])
def test_cached_code_that_misses_a_stored_value_is_neither_used_nor_kept(weibull, folder, column):
    program, entry = weibull
    objects, reference = store.read(entry)
    store.write(folder / entry.name, objects, reference)
    assert cache._load(folder / entry.name).code is not None
    reference.values[-1, column] += 1e-3
    store.write(folder / entry.name, objects, reference)
    found = cache.compiled(program)
    assert found.code is None
    assert "the cached code did not give the model's log density" in found.notes[0]
    assert not (folder / entry.name).exists()


def test_cached_code_that_needs_a_missing_symbol_does_not_end_the_process(weibull, folder):
    program, entry = weibull
    objects, reference = store.read(entry)
    assert objects[0].needs
    objects[0] = dataclasses.replace(objects[0], needs=["no_such_symbol"])
    store.write(folder / entry.name, objects, reference)
    assert "needs no_such_symbol" in cache.compiled(program).notes[0]


def test_new_code_that_differs_from_the_graph_is_neither_used_nor_kept(
    weibull, folder, monkeypatch
):
    from bayesinsp.inference.graphs import translate

    objects, _ = store.read(weibull[1])
    monkeypatch.setattr(translate, "translate", lambda *_: (machine.link(objects), objects))
    found = cache.compiled(bi.LifetimeModel("lognormal").program(LIVES))
    assert found.code is None
    assert "the compiled code did not give" in found.notes[0]
    assert not list(folder.glob("*.code"))


@pytest.mark.skipif(os.name != "posix", reason="the permissions are those of POSIX")
def test_nothing_is_loaded_from_where_others_can_write(weibull, folder, monkeypatch):
    program, entry = weibull
    copy = Path(shutil.copy(entry, folder))
    assert store.read(copy)
    assert not store.read(Path(shutil.copy(entry, folder / "another.code")))
    copy.chmod(0o660)
    assert not store.read(copy)
    copy.chmod(0o600)
    folder.chmod(0o777)
    monkeypatch.setattr(cache, "_compile", lambda program, label: cache.Compiled("compiled anew"))
    found = cache.compiled(program)
    assert found.code == "compiled anew"
    assert f"other users can change {folder}" in found.notes[0]
    foreign = os.stat_result((0o700, 0, 0, 0, os.geteuid() + 1, 0, 0, 0, 0, 0))
    assert not store.is_private(foreign)


@pytest.mark.parametrize("name", ["priors.py", "graphs/special.py", "graphs/translate.py"])
def test_the_key_changes_with_any_source_that_the_graph_rests_on(name, tmp_path, monkeypatch):
    program = bi.LifetimeModel().program(LIVES)
    shutil.copytree(
        store._ROOT / "bayesinsp", tmp_path / "bayesinsp", ignore=shutil.ignore_patterns("*.pyc")
    )
    before = store.key(program)
    monkeypatch.setattr(store, "_ROOT", tmp_path)
    monkeypatch.setattr(store, "_source_digest", store._source_digest.__wrapped__)
    assert store.key(program) == before
    with (tmp_path / "bayesinsp/inference" / name).open("a") as file:
        file.write("# edited")
    assert store.key(program) != before


def test_the_key_changes_with_the_version_and_the_processor(monkeypatch):
    from numba.core.codegen import CPUCodegen

    program = bi.LifetimeModel().program(LIVES)
    monkeypatch.setattr(store, "_toolchain", store._toolchain.__wrapped__)
    keys = {store.key(program)}
    monkeypatch.setattr(store, "__version__", "99")
    keys.add(store.key(program))
    monkeypatch.setattr(CPUCodegen, "_get_host_cpu_name", lambda self: "another")
    assert len(keys | {store.key(program)}) == 3


@pytest.mark.slow
def test_a_users_graph_is_never_stored_and_follows_an_edit_to_its_helper(folder, user_graph):
    assert bound_code(USER_PROGRAM).log_density([0.0])[1] == pytest.approx([1.1])
    assert cache.compiled(USER_PROGRAM) is cache.compiled(USER_PROGRAM)
    user_graph.helper = lambda x: x - 2.2
    assert bound_code(USER_PROGRAM).log_density([0.0])[1] == pytest.approx([2.2])
    assert not list(folder.iterdir())


@pytest.mark.slow
def test_code_that_calls_back_into_python_samples_but_is_never_stored(
    folder, user_graph, monkeypatch
):
    user_graph.helper = lambda x: user_graph.InPython()(x) - 3.0
    monkeypatch.setattr(store, "is_own", lambda program: True)
    draws = sample(USER_PROGRAM, chains=2, draws=2_000, tuning=200, seed=1)
    assert draws.values["x"].mean() == pytest.approx(3.0, abs=0.15)
    assert not draws.notes
    assert not list(folder.glob("*.code"))


@pytest.mark.slow
def test_single_precision_in_the_users_settings_changes_nothing(weibull, folder):
    import pytensor

    expected = store.read(weibull[1])[1]
    with pytensor.config.change_flags(floatX="float32"):
        bound = bound_code(expected.program + dataclasses.replace(weibull[0], data={}))
    assert bound.values(expected.points[0]) == pytest.approx(expected.values[0], rel=1e-11)


def test_the_installer_is_held_to_the_tested_versions():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    for package, (first, last) in cache.TESTED.items():
        ends = [".".join(map(str, end)) for end in (first, (*last[:-1], last[-1] + 1))]
        assert f"{package}>={ends[0]},<{ends[1]}" in project["dependencies"]


@pytest.mark.parametrize(
    ("package", "release"), [("numba", (0, 64, 9)), ("numba", (1, 0)), ("nutpie", (0, 17, 0))]
)
def test_an_untested_version_gets_no_machine_code(package, release, monkeypatch):
    real = cache._release
    monkeypatch.setattr(cache, "_release", lambda name: release if name == package else real(name))
    found = cache.compiled(bi.LifetimeModel().program(LIVES))
    assert found.code is None
    assert f"not tested with {package}" in found.notes[0]


@pytest.mark.slow
def test_the_fall_back_gives_the_exact_posterior_with_a_note(untested):
    with pytest.warns(UserWarning, match="PyMC's own sampler is used"):
        fit = bi.fit(bi.LifetimeModel("exponential"), LIVES, seed=1, chains=2, draws=3_000)
    exact = stats.invgamma(3, scale=20)
    shares = [np.mean(fit.values["scale"] < exact.ppf(p)) for p in (0.1, 0.5, 0.9)]
    assert shares == pytest.approx([0.1, 0.5, 0.9], abs=0.03)
    assert fit.diagnostics.trusted
    assert "not tested with nutpie" in fit.diagnostics.notes[0]
    assert fit.idata["sample_stats"]["energy"].shape == (2, 3_000)


@pytest.mark.slow
def test_the_fall_back_refuses_draws_of_another_density(untested, user_graph, monkeypatch):
    from bayesinsp.inference.graphs import fallback

    real = fallback.interpret
    monkeypatch.setattr(fallback, "interpret", lambda *given: real(*given) + [1e-3, 0, 0])  # noqa: RUF005
    with pytest.raises(bi.InputError, match="does not give the model's log density"):
        sample(USER_PROGRAM, chains=2, draws=10, tuning=50, seed=1)


@pytest.mark.slow
@pytest.mark.parametrize("step", [5, 100])
def test_ctrl_c_ends_the_fall_back(untested, user_graph, monkeypatch, step):
    import pymc as pm

    real, steps = pm.NUTS.astep, []

    def interrupted(self, point):
        steps.append(point)
        if len(steps) == step:
            raise KeyboardInterrupt
        return real(self, point)

    monkeypatch.setattr(pm.NUTS, "astep", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sample(USER_PROGRAM, chains=2, draws=10, tuning=50, seed=1)
    assert len(steps) <= step + 1


@pytest.mark.slow
def test_a_density_that_is_nowhere_finite_is_bad_input(folder, user_graph):
    user_graph.helper = lambda x: x + np.inf
    with pytest.raises(bi.InputError, match="the data have no probability"):
        sample(USER_PROGRAM, chains=2, draws=10, tuning=50, seed=1)

import importlib
import sys

from bayesinsp.core.imports import deferring


def test_a_deferred_module_is_imported_at_its_first_use(tmp_path, monkeypatch):
    (tmp_path / "large_library.py").write_text("answer = 42")
    (tmp_path / "small_library.py").write_text("import large_library")
    monkeypatch.syspath_prepend(tmp_path)
    with deferring("large_library"):
        small = importlib.import_module("small_library")
    assert "large_library" not in sys.modules
    assert small.large_library.answer == 42
    real = sys.modules["large_library"]
    with deferring("large_library"):
        assert importlib.import_module("large_library") is real
    assert sys.modules.pop("large_library") is real

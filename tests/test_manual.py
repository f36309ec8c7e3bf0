"""The manual says what the code does: its examples run, and its references are current."""

import inspect
import re
import tomllib
from pathlib import Path

import jsonschema
import nbformat
import pytest
from nbclient import NotebookClient

import bayesinsp as bi
from bayesinsp.core.result import Result
from bayesinsp.study.schema import study_schema
from tools.manual_code import BLOCK, run, script
from tools.manual_pictures import PICTURES
from tools.study_reference import reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def read(name):
    return (ROOT / name).read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if script(page)], ids=lambda p: p.name)
def test_a_pages_examples_run_in_an_empty_folder(page, tmp_path):
    run(script(page), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.name)
def test_a_notebook_runs_to_its_end(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert any(cell.get("outputs") for cell in notebook.cells)


def test_notebooks_are_stored_without_outputs():
    assert NOTEBOOKS
    for path in NOTEBOOKS:
        cells = nbformat.read(path, as_version=4).cells
        assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells), path


def test_the_study_reference_is_the_schemas():
    assert read("docs/study-file.md") == reference(), "run `make reference`"


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^):]+)\)", prose)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_picture_is_drawn_from_the_page_that_shows_it():
    shown = {
        page.relative_to(ROOT).as_posix(): set(re.findall(r"pictures/(\w+)\.png", read(page)))
        for page in PAGES
    }
    drawn = {page: set(names) for page, names in PICTURES.items()}
    assert {page: names for page, names in shown.items() if names} == drawn
    assert {path.stem for path in ROOT.glob("docs/pictures/*")} == set().union(*drawn.values())


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in read("README.md")] == []


def test_every_public_name_is_documented():
    names = [*bi.__all__, *bi.baselines.__all__]
    assert [
        name for name in names if not re.search(rf"`[\w.]*{name}\b", read("docs/python.md"))
    ] == []


def test_every_public_argument_is_described_and_its_type_readable():
    made_by_functions = ("Fit", "Study")
    public = [getattr(bi, name) for name in bi.__all__ if name not in made_by_functions]
    public += [getattr(bi.baselines, name) for name in bi.baselines.__all__]
    for thing in public:
        if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, BaseException)):
            continue
        signature, section = inspect.signature(thing), thing.__doc__.partition("Parameters\n")[2]
        described = ", ".join(re.findall(r"^[\w*, ]+$", inspect.cleandoc(f"\n{section}"), re.M))
        named = [p.name for p in signature.parameters.values() if "VAR" not in p.kind.name]
        assert set(named) <= set(described.split(", ")), thing.__name__
        assert "numpy._" not in str(signature), thing.__name__


def test_the_json_schema_takes_every_example_and_no_wrong_key():
    validator = jsonschema.Draft202012Validator(study_schema())
    validator.check_schema(validator.schema)
    for path in ROOT.glob("models/*.toml"):
        validator.validate(tomllib.loads(path.read_text(encoding="utf-8")))
    for wrong in (
        {"model": {"kind": "lifetime", "law": "paris"}},
        {"model": {"kind": "lifetime"}, "data": {"log_rates": [1.0]}},
        {"model": {"kind": "lifetime"}, "schedule": {"reliability": 95}},
        {"model": {"kind": "lifetime"}, "shedule": {}},
    ):
        assert not validator.is_valid(wrong), wrong


def test_every_limit_is_documented():
    source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("bayesinsp/**/*.py"))
    stated = re.findall(r'Limit\(([\d_]+), "(.*?)"', source)
    rows = [f"| {counts} | {int(most):,} |" for most, counts in stated]
    assert len(rows) > 10
    assert [row for row in rows if row not in read("docs/limits.md")] == []


def test_the_architecture_page_names_every_package():
    packages = [path.parent.name for path in ROOT.glob("bayesinsp/*/__init__.py")]
    assert [name for name in packages if f"`{name}/`" not in read("docs/architecture.md")] == []


def test_the_study_reference_describes_each_table_once():
    headings = re.findall(r"^## .*", reference(), re.MULTILINE)
    assert len(headings) == len(set(headings))


def test_every_result_that_a_public_function_returns_tells_whether_it_is_trusted():
    def descendants(kind):
        return {kind}.union(*map(descendants, kind.__subclasses__()))

    for module in (bi, bi.baselines):
        for name in module.__all__:
            getattr(module, name)  # which imports it
    lacking = {kind.__name__ for kind in descendants(Result) if not hasattr(kind, "trusted")}
    assert lacking == {"Result", "DecisionTree"}  # a tree is part of a maintenance plan

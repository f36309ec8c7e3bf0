"""Store this release's fixtures in tests/fixtures, so that later ones can be held to them.

A new release starts from the studies of the last. Nothing that is stored is written again.
"""

import contextlib
import inspect
import json
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import typer.main

import bayesinsp as bi
from bayesinsp.cli import app
from bayesinsp.study.calibration import calibrate_study
from bayesinsp.study.schema import study_schema

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
STORED = ("results.json", "posterior.nc", "detection_posterior.nc")


def run(folder: Path, **options: Any) -> Any:
    """Run a stored study by the command that its folder is named for."""
    study = bi.Study.load(folder / "study.toml")
    if folder.name == "calibration":
        return calibrate_study(study, replications=20, workers=1, **options)
    return study.run(sensitivity=folder.name == "sensitivity", workers=1, **options)


def arguments(function: Callable[..., Any]) -> list[str]:
    """Return the arguments as they are declared, with plain defaults and without types."""
    declared: list[str] = []
    for one in inspect.signature(function).parameters.values():
        if one.kind is one.KEYWORD_ONLY and not any(text[0] == "*" for text in declared):
            declared.append("*")
        plain = one.default is None or isinstance(one.default, str | int | float)
        default = "" if one.default is one.empty else f"={one.default!r}" if plain else "=..."
        stars = {one.VAR_POSITIONAL: "*", one.VAR_KEYWORD: "**"}.get(one.kind, "")
        declared.append(stars + one.name + default)
    return declared


def public_names() -> Iterator[tuple[str, Any]]:
    """Yield what is public by its dotted name, with each member that the manual names."""
    manual = " ".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").rglob("*.md"))
    named = set(re.findall(r"[`.]([a-z]\w*)[`(]", manual))
    for prefix, module in (("", bi), ("baselines.", bi.baselines)):
        for name in module.__all__:
            yield prefix + name, (thing := getattr(module, name))
            if name == "datasets" or (inspect.isclass(thing) and not issubclass(thing, Exception)):
                for member in sorted(named.intersection(dir(thing))):
                    yield f"{name}.{member}", getattr(thing, member)


def commands() -> dict[str, list[str]]:
    """Return each command's arguments and flags; those of the program itself are under ""."""
    program: Any = typer.main.get_command(app)
    every = {"": program, **program.commands}
    return {name: [flag for p in one.params for flag in p.opts] for name, one in every.items()}


def study_keys() -> list[str]:
    """Return every dotted key of a study file, and as "key=word" each word that one may choose."""
    schema = study_schema()

    def walk(node: dict[str, Any], path: str) -> Iterator[str]:
        if "$ref" in node:
            node = schema["$defs"][node["$ref"].rpartition("/")[2]]
        yield from (f"{path}={word}" for word in node.get("enum", ()))
        for key, inner in node.get("properties", {}).items():
            yield (name := f"{path}.{key}".lstrip("."))
            yield from walk(inner, name)
        others = (node.get(key) for key in ("items", "then", "additionalProperties"))
        for inner in (*node.get("anyOf", ()), *node.get("allOf", ()), *others):
            if isinstance(inner, dict):
                yield from walk(inner, path)

    return sorted(set(walk(schema, "")))


def interface() -> dict[str, Any]:
    def declared(thing: Any) -> str | None:
        error = inspect.isclass(thing) and issubclass(thing, Exception)
        return ", ".join(arguments(thing)) if callable(thing) and not error else None

    names = {name: declared(thing) for name, thing in public_names()}
    return {"names": names, "commands": commands(), "study_keys": study_keys()}


def main() -> None:
    release = FIXTURES / f"release_{bi.__version__}"
    if not release.exists():
        last = max(FIXTURES.glob("release_*"), key=lambda p: [*map(int, p.name[8:].split("."))])
        shutil.copytree(last, release, ignore=shutil.ignore_patterns(*STORED, "interface.json"))
    if not (listing := release / "interface.json").exists():
        listing.write_text(json.dumps(interface(), indent=1) + "\n", encoding="utf-8")
    for folder in sorted(study.parent for study in release.glob("*/study.toml")):
        if (folder / "results.json").exists():
            continue
        print(f"Storing {folder.name}", flush=True)
        with tempfile.TemporaryDirectory() as out, contextlib.chdir(release):  # for relative paths
            run(Path(folder.name), out=Path(out))
            for name in (name for name in STORED if Path(out, name).exists()):
                shutil.copyfile(Path(out, name), folder / name)


if __name__ == "__main__":
    main()

"""MkDocs hooks that add the pages which are made from the package: README, reference and schema."""

import json
import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.structure.files import File, Files

import bayesinsp as bi
from bayesinsp.study.schema import study_schema

ROOT = Path(__file__).parents[1]


class SplitNames(griffe.Extension):
    """Describes one by one the arguments that share a description, so that each has its type."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        def each(entry: re.Match[str]) -> str:
            return "".join(f"{name}\n{entry[2]}" for name in entry[1].split(", "))

        if obj.docstring is not None:
            grouped = r"^(\w+(?:, \w+)+)\n((?: {4}.*\n)+)"
            obj.docstring.value = re.sub(grouped, each, f"{obj.docstring.value}\n", flags=re.M)


def reference() -> str:
    names = [name for name in bi.__all__ if callable(getattr(bi, name))]
    names += [f"baselines.{name}" for name in bi.baselines.__all__]
    return "# Python reference\n\n" + "\n".join(f"::: bayesinsp.{name}\n" for name in names)


def on_files(files: Files, config: Any) -> Files:
    notebooks = sorted((ROOT / "notebooks").glob("*.ipynb"))
    listed = "".join(f"- [{path.stem}]({path.name})\n" for path in notebooks)
    pages = {
        "index.md": (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "]("),
        "reference.md": reference(),
        "study.schema.json": json.dumps(study_schema(), indent=1),
        "notebooks/index.md": f"# Notebooks\n\n{listed}",
    }
    pages |= {f"notebooks/{path.name}": path.read_text(encoding="utf-8") for path in notebooks}
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """In the repository the notebooks lie beside the manual; in the site, within it."""
    markdown = markdown.replace("](../notebooks", "](notebooks")
    return re.sub(r"\]\(notebooks\)", "](notebooks/index.md)", markdown)

"""Print docs/study-file.md from the study file's schema."""

import json
from collections.abc import Iterator
from typing import Any

from bayesinsp.study.messages import tables_in
from bayesinsp.study.parts import ModelTable
from bayesinsp.study.settings import DataTable
from bayesinsp.study.study import MODEL_KINDS, SECTIONS, TopTable, table_class
from bayesinsp.study.tables import ColumnsFile, FileTable

INTRODUCTION = """\
# The study file

<!-- Made from the schema by `make reference`. Edit the descriptions there. -->

A study is one TOML file: test data, a model, and a section for each plan wanted. Every section
that is present is run; a study may also only fit, or hold only `[detection]`. Paths are relative
to the file. Units are your own and must agree throughout. An unknown key is an error, and a value
is never converted from another type. `bayesinsp example` lists studies to start from.

For an editor to complete and check a study, run `bayesinsp schema > study.schema.json`, and point
the editor at that file. Those built on Taplo read a first line of `#:schema ./study.schema.json`.
"""


def default(field: Any) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    return f"`{json.dumps(value)}`" if isinstance(value, str | int | float) and value != "" else ""


def table(heading: str, path: str, schema: Any, without: Any = None) -> Iterator[str]:
    """Yield a table's keys, but for those of the class `without`, and then its inner tables."""
    skipped = without.model_fields if without else {}
    fields = {key: field for key, field in schema.model_fields.items() if key not in skipped}
    yield f"\n## {heading}\n"
    if without in (FileTable, ColumnsFile):
        yield "It also takes the [keys of a data file](#keys-of-a-data-file).\n"
    yield "| key | default | meaning |\n| --- | --- | --- |"
    for key, field in fields.items():
        if not field.description:
            raise ValueError(f"{path}.{key} has no description")
        yield f"| `{key}` | {default(field)} | {field.description} |"
    for key, field in fields.items():
        inner = list(dict.fromkeys(tables_in(field.annotation)))
        for number, member in enumerate(inner, 1):
            if member not in SEEN:
                SEEN.add(member)
                form = f", form {number}" if len(inner) > 1 else ""
                name = f"{path}.{key}".lstrip(".")
                filed = ColumnsFile if issubclass(member, ColumnsFile) else None
                yield from table(f"`[{name}]`{form}", name, member, filed)


SEEN: set[Any] = set()


def reference() -> str:
    SEEN.clear()
    lines = [INTRODUCTION.rstrip(), *table("Top level", "", TopTable)]
    lines += table("Keys of a data file", "", FileTable)
    lines += table("`[model]`", "model", ModelTable)
    for kind in MODEL_KINDS:
        lines += table(f'`[model]` with `kind = "{kind}"`', "model", table_class(kind), ModelTable)
    lines += table("`[data]`", "data", DataTable, FileTable)
    for kind in MODEL_KINDS:
        lines += table(
            f"`[data]` of a {kind} model", "data", table_class(kind).data_table, DataTable
        )
    for name in SECTIONS:
        schema = table_class(name)
        lines += table(
            f"`[{name}]`", name, schema, FileTable if issubclass(schema, FileTable) else None
        )
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(reference(), end="")

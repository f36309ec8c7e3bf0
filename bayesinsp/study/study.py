"""A study file, read and checked."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import Field

from bayesinsp.core import limits
from bayesinsp.core.errors import InputError, check_choice, check_count, suggest
from bayesinsp.core.text import printable
from bayesinsp.study.messages import prefixed, validated
from bayesinsp.study.parts import ModelTable, Section
from bayesinsp.study.settings import DataTable, Settings
from bayesinsp.study.tables import FileTable, SamplerTable, Table

if TYPE_CHECKING:
    from bayesinsp.study.results import Results

# Each is imported only for a study that has it. Sections run in this order.
MODEL_KINDS = {"lifetime": "LifetimeTable", "growth": "GrowthTable"}
SECTIONS = {
    "detection": "DetectionSection",
    "findings": "FindingsSection",
    "schedule": "ScheduleSection",
    "fleet": "FleetSection",
    "maintenance": "MaintenanceSection",
    "system": "SystemSection",
    "risk": "RiskSection",
    "repair": "RepairSection",
    "testing": "TestingSection",
    "comparison": "ComparisonSection",
}

_QUOTED = re.compile(
    r'''"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?|#[^\n]*'''
    r"""|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?""",
    re.DOTALL,
)
_DOTTED = re.compile(r"(?:\.[ \t]*+[\w-]++[ \t]*+){2,}+")

Location = str | PathLike[str]


class TopTable(Table):
    title: str = Field("", description="The report's title.")
    time_unit: str = Field("", description="The unit of every time; a file's heading must agree.")
    size_unit: str = Field("", description="The unit of every size; a file's heading must agree.")
    sampler: SamplerTable = Field(SamplerTable.model_construct(), description="See below.")


def table_class(name: str) -> Any:
    """Return the schema of a section, or of a kind of model."""
    return getattr(
        import_module(f"bayesinsp.study.sections.{name}"), (MODEL_KINDS | SECTIONS)[name]
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Study(Settings[ModelTable, Section]):
    """Data, a model and the plans wanted from them. Loading one fits nothing."""

    @classmethod
    def load(cls, path: Location, *, data: Location | None = None) -> Study:
        """Read a TOML study file; `data` names a file that replaces the study's test data."""
        path = Path(path)
        with prefixed(f"{printable(str(path))}: "):
            content = _parse(path)
        if data is not None:
            table = content.get("data")
            kept = {*FileTable.model_fields, "measured", "specimen"}
            table = {k: v for k, v in table.items() if k in kept} if isinstance(table, dict) else {}
            content["data"] = table | {"file": str(Path(data).absolute())}
        return cls.from_dict(content, folder=path.parent, source=printable(str(path)))

    @classmethod
    def from_dict(
        cls, content: Mapping[str, Any], *, folder: Location = ".", source: str = "study"
    ) -> Study:
        """Make a study from the tables of a study file; paths are relative to `folder`."""
        with prefixed(f"{source}: "):
            keys = [*TopTable.model_fields, "data", "model", *SECTIONS]
            for key in [key for key in content if key not in keys]:
                raise InputError(f"{printable(key)} is an unknown key. {suggest(key, keys)}")
            top = validated(
                TopTable, {k: content[k] for k in TopTable.model_fields if k in content}
            )
            model, data = _model_and_data(content)
            sections = {
                name: validated(table_class(name), content[name], [name])
                for name in SECTIONS
                if name in content
            }
        return cls(
            source=source,
            folder=Path(folder),
            model=model,
            data=data,
            sections=sections,
            **dict(top),
        )

    def run(
        self,
        *,
        out: Location | None = None,
        posterior: Location | None = None,
        sensitivity: bool = False,
        workers: int | None = None,
        cluster: str | None = None,
    ) -> Results:
        """Fit what must be fitted, and run every section. With `out`, also write the results.

        `posterior` is a saved fit to start from, `sensitivity` adds refits under other families
        and priors, `workers` limits the cores, and `cluster` is a Dask scheduler's address.
        """
        from bayesinsp.study.context import Options
        from bayesinsp.study.runner import run

        if workers is not None:
            check_count("workers", workers)
        options = Options(
            out=None if out is None else Path(out),
            posterior=None if posterior is None else Path(posterior),
            sensitivity=sensitivity,
            workers=workers,
            cluster=cluster,
        )
        return run(self, options)


def _check_keys(text: str) -> None:
    """Refuse a long dotted key, for which the parser's memory grows as the square of its parts."""
    bare = _QUOTED.sub(lambda found: "s" + "\n" * found[0].count("\n"), text)
    for dotted in _DOTTED.finditer(bare):
        if (parts := dotted[0].count(".") + 1) > limits.KEY_PARTS.most:
            line = bare.count("\n", 0, dotted.start()) + 1
            limits.KEY_PARTS.check(parts, f"line {line}", "Correct that key.")


def _parse(path: Path) -> dict[str, Any]:
    try:
        limits.STUDY_BYTES.check(path.stat().st_size, "size", "Move the data into a data file.")
        with path.open("rb") as file:
            content = file.read(limits.STUDY_BYTES.most)
        wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        text = content.decode("utf-16" if wide else "utf-8-sig")
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        _check_keys(text)
        return tomllib.loads(text)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror}). Check the path.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text. Save the file as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"it is not valid TOML: {printable(str(error)[:200])}. Correct that line; "
            "`bayesinsp example` has studies to start from."
        ) from None


def _model_and_data(content: Mapping[str, Any]) -> tuple[ModelTable | None, DataTable | None]:
    if "model" not in content:
        if "data" in content or content.keys() & SECTIONS.keys() != {"detection"}:
            raise InputError('there is no [model]. Add one, with kind = "lifetime" or "growth".')
        return None, None
    given = content["model"]
    if not isinstance(given, dict) or "kind" not in given:
        raise InputError('model.kind is missing. Add kind = "lifetime" or "growth" under [model].')
    check_choice("model.kind", given["kind"], MODEL_KINDS)
    model = validated(table_class(given["kind"]), given, ["model"])
    if "data" not in content:
        return model, None
    return model, validated(model.data_table, content["data"], ["data"])

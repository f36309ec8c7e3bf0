"""The command line. Each command imports what it needs, so that `--help` is quick."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from bayesinsp._version import __version__
from bayesinsp.core import process
from bayesinsp.core.errors import InputError, check_choice
from bayesinsp.core.text import printable

BAD_INPUT, UNTRUSTED = 2, 3

app = typer.Typer(
    help="When to inspect a fatigue-critical structure, from a few tests.\n\n"
    "Exit status: 0 done, 2 bad input, 3 results that the diagnostics say not to trust.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Write report.html, results.json, tables and the fit here."),
]
Workers = Annotated[int | None, typer.Option(min=1, help="Use at most this many cores.")]
Cluster = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
Columns = Annotated[
    list[str] | None,
    typer.Option(metavar="ROLE=NAME", help="A column's heading, such as size=length. Repeatable."),
]
Sheet = Annotated[str | None, typer.Option(help="The sheet of a workbook.")]
Encoding = Annotated[str | None, typer.Option(help="The file's text encoding.")]
Decimal = Annotated[str | None, typer.Option(help='The decimal mark: "." or ",".')]
FailedValue = Annotated[str | None, typer.Option(help="The status that marks a failure.")]
AsOf = Annotated[
    str | None, typer.Option(metavar="DATE", help="When the units with no end date were last seen.")
]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"bayesinsp {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    studies: Annotated[list[Path], typer.Argument(metavar="STUDY...", help="TOML study files.")],
    out: Out = None,
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Use these test data instead.")
    ] = None,
    posterior: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Start from this saved fit.")
    ] = None,
    sensitivity: Annotated[
        bool, typer.Option("--sensitivity", help="Also refit under other families and priors.")
    ] = False,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Run studies and print their plans. Several studies get a folder each."""
    options: dict[str, Any] = {
        "posterior": posterior,
        "sensitivity": sensitivity,
        "workers": workers,
        "cluster": cluster,
    }
    with _session():
        if len(studies) == 1:
            from bayesinsp.study.study import Study

            _finish(Study.load(studies[0], data=data).run(out=out, **options), out)
        from bayesinsp.study.batch import run_all

        statuses = set()
        for finished in run_all(studies, out, data=data, **options):
            statuses.add(finished.status)
            if finished.status == BAD_INPUT:
                _complain(finished.text)
            else:
                print(finished.text, end="\n\n", flush=True)
        raise typer.Exit(BAD_INPUT if BAD_INPUT in statuses else max(statuses))


@app.command()
def schedule(
    file: Annotated[Path, typer.Argument(help="A file of test lives.")],
    reliability: Annotated[
        float, typer.Option(help="The probability of no crack in the fleet in each interval.")
    ] = 0.95,
    fleet_size: Annotated[int, typer.Option(help="The number of units.")] = 1,
    count: Annotated[
        int | None, typer.Option(help="How many times to list; 6 if there is no horizon.")
    ] = None,
    horizon: Annotated[float | None, typer.Option(help="List the times up to this age.")] = None,
    first: Annotated[float | None, typer.Option(help="The first inspection, if fixed.")] = None,
    family: Annotated[
        str,
        typer.Option(
            help="weibull, exponential, lognormal, loglogistic or gamma; commas list several."
        ),
    ] = "weibull",
    prior: Annotated[str, typer.Option(help="weak or reference.")] = "weak",
    seed: Annotated[int | None, typer.Option(help="The random seed.")] = None,
    time_unit: Annotated[str, typer.Option(help="The unit, to label the output.")] = "",
    out: Out = None,
    columns: Columns = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    failed_value: FailedValue = None,
    as_of: AsOf = None,
) -> None:
    """Plan a schedule from a file of test lives alone."""
    with _session():
        from bayesinsp.study.study import Study

        content = {
            "title": f"Schedule from {file.name}",
            "time_unit": time_unit,
            "data": {
                "file": str(file),
                **_reading(columns, sheet, encoding, decimal, failed_value, as_of),
            },
            "model": {
                "kind": "lifetime",
                "family": family.split(",") if "," in family else family,
                "prior": prior,
            },
            "sampler": {"seed": seed},
            "schedule": {
                "reliability": reliability,
                "fleet_size": fleet_size,
                "count": 6 if count is None and horizon is None else count,
                "horizon": horizon,
                "first": first,
            },
        }
        _finish(Study.from_dict(content, source=printable(str(file))).run(out=out), out)


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(help="The example to write.")] = None,
) -> None:
    """List the worked examples, or write one and its data into the current folder."""
    with _session():
        from bayesinsp.study.examples import copy_example, titles

        if name is None:
            for stem, title in titles().items():
                print(f"{stem:24} {title}")
            return
        print(f"Wrote {', '.join(map(str, copy_example(name, Path())))}. Run it with:")
        print(f"  bayesinsp run {name}.toml --out results")


@app.command()
def check(
    file: Annotated[Path, typer.Argument(help="A data file.")],
    kind: Annotated[
        str,
        typer.Option(
            "--as", metavar="KIND", help="lifetimes, cracks, rates, detections or findings."
        ),
    ] = "lifetimes",
    columns: Columns = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    failed_value: FailedValue = None,
    as_of: AsOf = None,
) -> None:
    """Print a data file as it is read, as tidy CSV."""
    with _session():
        from bayesinsp.core.progress import say
        from bayesinsp.data import KINDS, tidy_csv
        from bayesinsp.data.rates import GrowthRates

        check_choice("--as", kind, kinds := KINDS | {"rates": GrowthRates})
        data = kinds[kind].read(
            file, **_reading(columns, sheet, encoding, decimal, failed_value, as_of)
        )
        print(tidy_csv(data), end="")
        for line in (f"Read {data.describe()}.", *data.notes):
            say(line)


@app.command()
def schema() -> None:
    """Print the JSON Schema of a study file, for an editor."""
    import json

    from bayesinsp.study.schema import study_schema

    print(json.dumps(study_schema(), indent=1))


@app.command()
def calibrate(
    study: Annotated[Path, typer.Argument(help="A TOML study file, with proper priors.")],
    out: Out = None,
    replications: Annotated[int, typer.Option(help="How many data sets to simulate.")] = 200,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Check the study's model and sampler by simulation-based calibration."""
    with _session():
        from bayesinsp.study.calibration import calibrate_study
        from bayesinsp.study.study import Study

        options: dict[str, Any] = {"out": out, "workers": workers, "cluster": cluster}
        _finish(calibrate_study(Study.load(study), replications=replications, **options), out)


def _reading(
    columns: list[str] | None,
    sheet: str | None,
    encoding: str | None,
    decimal: str | None,
    failed_value: str | None,
    as_of: str | None,
) -> dict[str, Any]:
    """Return the reading options that were given, under the keys of a study file."""
    import re

    pairs = [pair for text in columns or () for pair in re.split(r",(?=\s*\w+=)", text)]
    for pair in (pair for pair in pairs if "=" not in pair):
        raise InputError(f'--columns is "{pair}". Give a role and a heading, as in size=length.')
    roles = {role.strip(): name for role, _, name in (pair.partition("=") for pair in pairs)}
    options = {"sheet": sheet, "encoding": encoding, "decimal": decimal, "columns": roles or None}
    options |= {"failed_value": failed_value, "as_of": as_of}
    return {k: v for k, v in options.items() if v is not None}


def _finish(results: Any, out: Path | None) -> None:
    print(repr(results), flush=True)
    where = f"Wrote {out / 'report.html'}" if out else "Add --out DIR to write the report."
    print(printable(where), file=sys.stderr)
    raise typer.Exit(0 if results.trusted else UNTRUSTED)


def _complain(message: str) -> None:
    print(f"Error: {printable(message)}", file=sys.stderr)


@contextmanager
def _session() -> Iterator[None]:
    """Show progress, and turn bad input into one message and status 2."""
    from bayesinsp.core.progress import listening
    from bayesinsp.reporting.progress import ConsoleProgress

    try:
        with listening(ConsoleProgress()):
            yield
    except InputError as error:
        _complain(str(error))
        raise typer.Exit(BAD_INPUT) from None


def main() -> None:
    os.environ["MPLBACKEND"] = "Agg"
    process.tune()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console's code page may lack some characters
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="bayesinsp")

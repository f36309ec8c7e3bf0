"""The brief form of a report, for a terminal."""

import io
import shutil

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bayesinsp.core.text import printable
from bayesinsp.reporting.blocks import Grid, Report

MOST_ROWS = 60


def as_text(report: Report) -> str:
    width = max(80, min(120, shutil.get_terminal_size((100, 24)).columns))
    output = io.StringIO()
    console = Console(file=output, width=width, color_system=None, force_jupyter=False)
    paragraphs = [
        report.title,
        *(f"NOT TO BE TRUSTED: {doubt}" for doubt in report.doubts),
        *filter(None, [" ".join(report.opening)]),
        *report.headlines,
    ]
    console.print(Text("\n\n".join(map(printable, paragraphs))))
    for chapter in report.chapters:
        for grid in (block for block in chapter.blocks if isinstance(block, Grid) and block.brief):
            console.print(Text(f"\n{printable(grid.caption)}"))
            console.print(_table(grid))
            if len(grid.rows) > MOST_ROWS:
                console.print(Text(f"The report has all {len(grid.rows):,} rows."))
    for warning in report.warnings:
        console.print(Text(f"\nWarning: {printable(warning)}"))
    return "\n".join(line.rstrip() for line in output.getvalue().splitlines())


def _table(grid: Grid) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for index, heading in enumerate(grid.header):
        justify = "right" if index else "left"
        table.add_column(Text(printable(heading)), justify=justify, overflow="fold")  # type: ignore[arg-type]
    for row in grid.rows[:MOST_ROWS]:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table

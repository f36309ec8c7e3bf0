"""Tables for a paper, in LaTeX. Every cell is set as text."""

import re
import textwrap

from bayesinsp.core.text import printable
from bayesinsp.reporting.blocks import Grid

_SPELT_OUT = str.maketrans(
    {letter: f"\\{letter}" for letter in "&%$#_{}"}
    | {letter: f"{{{letter}}}" for letter in "[]*"}  # these would extend the \\ before a row
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "±": r"$\pm$",
        "–": "--",
    }
)
_NUMBER = re.compile(r"(-?)([\d,]+(?:\.\d+)?)(?:e([-+]\d+))?")


def escaped(text: str) -> str:
    r"""Return LaTeX that prints `text` as it is.

    >>> print(escaped(r"50% of \input{x_1}"))
    50\% of \textbackslash{}input\{x\_1\}
    """
    return printable(text).translate(_SPELT_OUT)


def _cell(text: str) -> str:
    """Set a number, or a number with its error, as mathematics, and anything else as text."""
    parts = [_NUMBER.fullmatch(part) for part in text.split(" ± ")]
    if not all(parts):
        return escaped(text)
    numbers = [
        sign + digits.replace(",", "{,}") + (rf"\times10^{{{int(power)}}}" if power else "")
        for sign, digits, power in (part.groups() for part in parts if part)
    ]
    return "$" + r" \pm ".join(numbers) + "$"


def _heading(text: str, side: str) -> str:
    """Set a long heading on several lines, so that it does not widen its column."""
    lines = [escaped(line) for line in textwrap.wrap(text, 13, break_long_words=False)]
    stacked = r" \\ ".join(lines)
    return rf"\shortstack[{side}]{{{stacked}}}" if len(lines) > 1 else stacked


def as_latex(grid: Grid, *, labels: int = 1) -> str:
    """Return a `table` environment, whose first `labels` columns are ranged left.

    A table that is wider than the page shrinks to fit it.
    """
    columns = "l" * labels + "r" * (len(grid.header) - labels)
    lines = [
        r"% Needs \usepackage{booktabs,graphicx}",
        r"\begin{table}",
        r"\centering\footnotesize",
        rf"\caption{{{escaped(grid.caption)}}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        " & ".join(map(_heading, grid.header, columns)) + r" \\",
        r"\midrule",
        *(" & ".join(map(_cell, row)) + r" \\" for row in grid.rows),
        r"\bottomrule",
        r"\end{tabular}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"

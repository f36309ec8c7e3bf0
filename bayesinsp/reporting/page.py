"""`report.html`: one file, with its pictures inside it and no script."""

import base64
import io
import warnings
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from bayesinsp._version import __version__
from bayesinsp.reporting.blocks import Panels, Picture, Plot, Report
from bayesinsp.reporting.style import prepared

DOTS_PER_INCH = 125


def write_page(report: Report, path: Path) -> None:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("report.html").render(
        report=report, version=__version__, picture=picture, kind=lambda b: type(b).__name__
    )
    path.write_text(page, encoding="utf-8", errors="replace")


def picture(block: Plot | Panels | Picture) -> str:
    """Draw a block, and return it as the source of an image."""
    output = io.BytesIO()
    save(block, output, format="png", dpi=DOTS_PER_INCH, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(output.getvalue()).decode()}"


def save(block: Plot | Panels | Picture, target: Any, **options: Any) -> None:
    """Draw a block into a file, with the options of `savefig`."""
    from matplotlib.figure import Figure

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a unit in a script the font lacks
        if isinstance(block, Picture):
            figure = block.make()
        else:
            figure = Figure(figsize=block.size, layout="constrained")
            block.draw(prepared(figure.add_subplot()) if isinstance(block, Plot) else figure)  # type: ignore[arg-type]
        figure.savefig(target, **options)

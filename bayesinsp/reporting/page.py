"""`report.html`: one file, with its pictures inside it and no script."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from bayesinsp._version import __version__
from bayesinsp.core import forks
from bayesinsp.reporting.blocks import Panels, Plot, Report
from bayesinsp.reporting.style import add_fonts, prepared

DOTS_PER_INCH = 125


def write_page(report: Report, path: Path) -> None:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    blocks = [b for part in report.chapters for b in part.blocks if isinstance(b, Plot | Panels)]
    blocks.sort(key=lambda block: -block.size[1])  # the slowest first, so that none is waited for
    import_module("matplotlib.figure")  # once, and not in each copy of the process
    drawn = forks.each("Drawing the plots", picture, blocks)
    pictures = dict(zip(map(id, blocks), drawn, strict=True))
    page = environment.get_template("report.html").render(
        report=report,
        version=__version__,
        picture=lambda block: pictures[id(block)],
        kind=lambda block: type(block).__name__,
    )
    path.write_text(page, encoding="utf-8", errors="replace")


def picture(block: Plot | Panels) -> str:
    """Draw a block, and return it as the source of an image.

    Text for which this machine has no font stays text, in SVG, for the reader's browser to draw.
    """
    from matplotlib import rc_context
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    output = io.BytesIO()
    with _without_glyph_warnings(), rc_context({"svg.fonttype": "none", "svg.hashsalt": "0"}):
        canvas = FigureCanvasAgg(figure := _drawn(block))
        figure.set_dpi(DOTS_PER_INCH)
        if (kind := "png" if add_fonts(figure) else "svg+xml") == "png":
            quickly = {"compress_level": 3}  # and drawn once, where `savefig` draws twice
            canvas.print_png(output, metadata={"Software": None}, pil_kwargs=quickly)
        else:
            figure.savefig(output, format="svg", metadata={"Date": None})
    return f"data:image/{kind};base64,{base64.b64encode(output.getvalue()).decode()}"


def save(block: Plot | Panels, target: Any, **options: Any) -> None:
    """Draw a block into a file, with the options of `savefig`."""
    with _without_glyph_warnings():
        add_fonts(figure := _drawn(block))
        figure.savefig(target, **options)


@contextmanager
def _without_glyph_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _drawn(block: Plot | Panels) -> Any:
    from matplotlib.figure import Figure

    figure = Figure(figsize=block.size, layout="constrained")
    block.draw(prepared(figure.add_subplot()) if isinstance(block, Plot) else figure)  # type: ignore[arg-type]
    return figure

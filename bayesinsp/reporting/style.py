"""Names, colours and number formats that every table and plot shares."""

import math
from contextlib import suppress
from functools import cache
from typing import Any

from bayesinsp.reporting.blocks import SIZE, Axes, Labels

METHOD_NAMES = {
    "bayes": "Bayesian",
    "pivotal": "Pivotal",
    "minimax": "Minimax",
    "plugin": "Plug-in",
    "known": "Known parameters",
}
# Okabe and Ito's palette, which colour-blind readers can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
COLOURS = dict(zip(("bayes", "plugin", "pivotal", "minimax"), PALETTE, strict=False))
COLOURS["known"] = PALETTE[0]
LINES = {"bayes": "-", "known": "-", "plugin": "--", "pivotal": ":", "minimax": "-."}
BAND: dict[str, Any] = {"color": PALETTE[0], "alpha": 0.15, "linewidth": 0}


def line(method: str) -> dict[str, Any]:
    """Return the line style of a method's curve."""
    width = 2.4 if method == "pivotal" else 1.6  # it often lies on the Bayesian curve
    return {"color": COLOURS[method], "linestyle": LINES[method], "linewidth": width}


def number(value: float | None, digits: int = 3) -> str:
    """Format a number to `digits` significant digits.

    >>> number(25551.49), number(0.0001234), number(6.64e-7)
    ('25,600', '0.000123', '6.64e-07')
    """
    if value is None or math.isnan(value):
        return "–"
    if math.isinf(value):
        return "infinite"
    if value == 0:
        return "0"
    rounded = float(f"{value:.{digits}g}")
    if not 1e-4 <= abs(rounded) < 1e9:
        return f"{rounded:.{digits - 1}e}"
    return f"{rounded:,.{max(0, digits - 1 - math.floor(math.log10(abs(rounded))))}f}"


def due(time: float, digits: int = 3) -> str:
    """Format a due time, rounding down so that nobody inspects late because of it.

    >>> due(25551.49)
    '25,500'
    """
    if not 1e-300 < time < math.inf:
        return number(time, digits)
    step = 10.0 ** (math.floor(math.log10(time)) - digits + 1)
    return number(math.floor(time / step + 1e-9) * step, digits)


def with_error(value: float | None, error: float | None, digits: int = 3) -> str:
    """Format a number, with its standard error if it has one, to digits that suit each other.

    >>> with_error(70_712.0, 23.0), with_error(23.573, 0.035, 4), with_error(0.5, 0.0)
    ('70,710 ± 20', '23.57 ± 0.04', '0.500')
    """
    if not error or (value and not math.isfinite(value)):
        return number(value, digits)
    if not value or not math.isfinite(error):
        return f"{number(value, digits)} ± {number(error, 2)}"
    gap = math.floor(math.log10(abs(value))) - math.floor(math.log10(error))
    shown = min(max(digits, gap + 1), digits + 2)
    return f"{number(value, shown)} ± {number(error, 2 if shown > gap + 1 else 1)}"


def percent(probability: float) -> str:
    """Format a probability, with the digits needed to tell it from 0 and from 1.

    >>> percent(0.95), percent(0.7215), percent(0.99999)
    ('95%', '72.2%', '99.999%')
    """
    gap = min(probability, 1 - probability)
    places = min(12, max(1, -math.floor(math.log10(gap)) - 1)) if gap > 0 else 1
    return f"{100 * probability + 1e-13:.{places}f}".rstrip("0").rstrip(".") + "%"


def with_unit(text: str, unit: str) -> str:
    return f"{text} {unit}" if unit else text


def literal(text: str) -> str:
    """Keep a user's text from being read as mathematics by Matplotlib."""
    return text.replace("$", r"\$")


def heading(quantity: str, unit: str) -> str:
    return f"{quantity} ({unit})" if unit else quantity


def axis_label(quantity: str, unit: str) -> str:
    """Return a heading for an axis, with the unit of a long one on a line of its own."""
    text = heading(quantity, unit)
    return literal(f"{quantity}\n({unit})" if unit and len(text) > 36 else text)


def unit_of(name: str, labels: Labels) -> str:
    """Return the unit of the result of this name, such as "1/flights" for a rate."""
    if name.endswith(("failure_rate", "hazard")):
        return labels.time_unit and f"1/{labels.time_unit}"
    return labels.time_unit if name.endswith("first_inspection") else ""


def add_fonts(figure: Any) -> bool:
    """Give text in any script an installed font that has it; return whether all text has one."""
    from matplotlib.text import Text

    whole = True
    for text in (text for text in figure.findobj(Text) if not text.get_text().isascii()):
        fonts = [_font_with(letter) for letter in text.get_text() if not letter.isascii()]
        text.set_fontfamily([*dict.fromkeys([*text.get_fontfamily(), *filter(None, fonts)])])
        whole = whole and all(fonts)
    return whole


@cache
def _font_with(letter: str) -> str | None:
    from matplotlib import font_manager

    fonts = [font for font in font_manager.fontManager.ttflist if font.style == "normal"]
    fonts.sort(
        key=lambda f: (f.name != "DejaVu Sans", f.weight != 400, "Sans" not in f.name, f.name)
    )
    for font in (font for font in fonts if not font.name.lstrip(".").startswith("Last")):
        with suppress(OSError, RuntimeError):  # "Last Resort" has a box for every letter
            if font_manager.get_font(font.fname).get_char_index(ord(letter)):
                return font.name
    return None


def prepared(axes: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    """Return the axes, or new ones of this size, in the package's style."""
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(figsize=size, layout="constrained")[1]
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e4e4e4", linewidth=0.6)
    axes.set_axisbelow(True)
    return axes

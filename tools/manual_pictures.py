"""Draw docs/pictures from the pages' own code, and print the numbers that the pages quote.

Name some pages to draw only theirs.
"""

import base64
import io
import re
import sys
import tempfile
from pathlib import Path

from PIL import Image

from tools.manual_code import run, script

ROOT = Path(__file__).parents[1]
# For each page and picture, words from its caption in the report that the page writes to the
# folder of the same name; or None for the page's last `bi.plot`.
PICTURES: dict[str, dict[str, str | None]] = {
    "README.md": {"schedule": None},
    "docs/first-plan.md": {"lugs": "free of cracks"},
    "docs/guide-laboratory.md": {"welds": "S-N diagram"},
    "docs/guide-airframe.md": {"hole": "SFPOF"},
    "docs/guide-offshore.md": {"weld": "split into", "jacket": "from here on"},
    "docs/guide-research.md": {"methods": None},
}
SAVE_PLOT = """
import matplotlib.pyplot as pyplot
if pyplot.get_fignums():
    pyplot.savefig("plot.png", dpi=125)
"""


def from_report(folder: Path, words: str) -> bytes:
    report = (folder / "report.html").read_text(encoding="utf-8")
    (image,) = re.findall(rf'image/png;base64,([^"]+)" alt="[^"]*{re.escape(words)}', report)
    return base64.b64decode(image)


def draw(page: str, folder: Path) -> None:
    print(run(script(ROOT / page, slow=True) + SAVE_PLOT, folder))
    for name, words in PICTURES[page].items():
        image = from_report(folder / name, words) if words else (folder / "plot.png").read_bytes()
        small = (
            Image.open(io.BytesIO(image)).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
        )
        small.save(ROOT / "docs" / "pictures" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    for page in sys.argv[1:] or PICTURES:
        with tempfile.TemporaryDirectory() as folder:
            draw(page, Path(folder))

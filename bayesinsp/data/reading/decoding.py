"""Finds the encoding of a text file."""

import codecs
import re
from collections.abc import Iterable

from bayesinsp.core.errors import InputError
from bayesinsp.core.text import quoted
from bayesinsp.data.reading.grid import CellGrid

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)] + ["gbk"]
_SAMPLE = 100_000
_REMEDY = 'Give its encoding, such as encoding = "cp1252" (--encoding), or save it as UTF-8.'


def decode(content: bytes, source: str, encoding: str | None) -> tuple[str, str | None]:
    """Return the text, and the code page if that had to be guessed."""
    stated = encoding or _marked(content)
    guess = None if stated or _is_utf8(content) else _guess_code_page(content, source)
    name = stated or guess or "utf-8"
    try:
        text = content.decode(name)
        text[:_SAMPLE].encode()
    except UnicodeDecodeError as error:
        row = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{source}, row {row}: this is not {name} text. {_REMEDY}") from None
    except (LookupError, ValueError):
        raise InputError(f"{source}: {quoted(name)} is not a text encoding. {_REMEDY}") from None
    sample = text[:_SAMPLE]
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", sample)) > 2 + len(sample) / 10:
        raise InputError(
            f"{source} is neither text nor an Excel workbook. Save the table as CSV or .xlsx; "
            "if it is text, give its encoding (--encoding)."
        )
    return text.replace("\ufeff", "").rstrip("\x1a"), guess


def check_names(names: Iterable[str], grid: CellGrid) -> None:
    """Refuse names that rest on a guess between East Asian code pages, which look alike."""
    if grid.guessed_encoding and not grid.guessed_encoding.startswith("cp125"):
        for name in names:
            if not name.isascii():
                raise InputError(
                    f"{grid.source} is not UTF-8, and the name {quoted(name)} depends on its code "
                    f'page. If that name is right, give encoding = "{grid.guessed_encoding}" '
                    "(--encoding); if not, give the right one, or save the file as UTF-8."
                )


def _marked(content: bytes) -> str | None:
    """Return the encoding that a byte-order mark shows, or the zero bytes of UTF-16."""
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    sample = content[:_SAMPLE]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_utf8(content: bytes) -> bool:
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True


def _guess_code_page(content: bytes, source: str) -> str:
    found = re.finditer(rb"[\x80-\xff][\x40-\xff]{0,60}", content)
    runs = [run[0] for run, _ in zip(found, range(2000), strict=False)]
    sample = b" ".join(runs)
    lenient = sample.decode(errors="replace")
    broken = lenient.count("\ufffd")
    if sum(not letter.isascii() for letter in lenient) >= 2 * broken:
        return "utf-8"  # with stray bytes, whose row the caller reports
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"  # accents here and there, where other scripts give whole words

    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    if best is None:
        raise InputError(f"{source} is not text in any usual encoding. {_REMEDY}")
    return best.encoding

"""Columns that repeat across a table: blocks side by side, and the two faces of a specimen."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from bayesinsp.data.reading import words
from bayesinsp.data.reading.numbers import MISSING, stored
from bayesinsp.data.reading.table import RoleTable
from bayesinsp.data.reading.units import QUANTITIES, unit_in

_TOKEN = re.compile(r"[^\W\d_]+|\d+|.")
_FACE = re.compile(
    r"(?<![^\W\d_])(front|back|rear|(side|face|tip|surface)([\s_-]*[12AB](?![^\W_]))?)(?![^\W\d_])",
    re.IGNORECASE,
)
_SIDE = re.compile(
    r"(?<![^\W\d_])(left|right|[lr]h|top|bottom|upper|lower|inner|outer|north|south|east|west|"
    r"near|far|port|stbd|starboard|fwd|aft)(?![^\W\d_])",
    re.IGNORECASE,
)
_MEAN = re.compile(r"(?<![^\W\d_])(avg|ave|average|mean)(?![^\W\d_])", re.IGNORECASE)


def is_side(text: str) -> bool:
    return bool(_FACE.search(text) or _SIDE.search(text)) or text in ("L", "R")


def without_face(name: str) -> str:
    return " ".join(_FACE.sub("", name).replace("()", "").split()).strip("-_ ,")


def is_series(headings: Sequence[str]) -> bool:
    """Whether headings differ only in a number or a letter, as `Test 1` and `Test 2` do."""
    shapes = {re.sub(r"\d+|(?<![A-Za-z])[A-Z]\b", "0", words.stem(text)) for text in headings}
    return len(headings) > 1 and len(shapes) == 1


def common(headings: Sequence[str]) -> str:
    """Return what all the headings have in common."""
    first, *others = (_TOKEN.findall(heading[:200]) for heading in headings)
    kept = [token for token in first if all(token in other for other in others)]
    return "".join(kept).strip(" ._-#")


def stack_blocks(table: RoleTable, role: str, is_block: Callable[[list[str]], bool]) -> bool:
    """Put blocks of columns that stand side by side under each other, named as their `role`."""
    total = len(table.headings)
    for width in (width for width in range(2, 9) if total % width == 0 and total > width):
        headings = [common(table.headings[at::width]) for at in range(width)]
        if is_block(headings):
            blocks = [list(range(at, at + width)) for at in range(0, total, width)]
            stack(table, role, headings, blocks)
            return True
    return False


def stack(table: RoleTable, role: str, headings: list[str], blocks: list[list[int]]) -> None:
    """Replace the columns by `headings`, under which the blocks follow each other."""
    for columns in zip(*blocks, strict=True):
        check_one_unit(table, columns)
    own = [[at for at in block if sum(at in other for other in blocks) == 1] for block in blocks]
    names = [next(filter(None, (table.above[at] for at in block)), "") for block in own]
    if len(set(names)) < len(names):
        names = [str(number + 1) for number in range(len(blocks))]
    given = [
        [
            any(table.columns[at][row].lower() not in MISSING for at in block)
            for row in range(len(table.rows))
        ]
        for block in own
    ]
    for columns in zip(*blocks, strict=True):  # each block may have names of its own
        cells = [set(table.columns[at]) - {""} for at in columns]
        headed = words.fit(table.headings[columns[0]], role) and not table.counts_rows(columns[0])
        if headed and len(own[0]) > 1 and len(set().union(*cells)) == sum(map(len, cells)):
            table.roles.setdefault(role, columns[0])
    which, rows = (part.tolist() for part in np.nonzero(given))
    table.notes.append(f"Read {len(blocks)} sets of columns side by side, one for each {role}.")
    table.columns = [
        [table.columns[columns[block]][row] for block, row in zip(which, rows, strict=True)]
        for columns in zip(*blocks, strict=True)
    ]
    table.units, table.above = [table.units[at] for at in blocks[0]], [""] * len(headings)
    table.headings, table.rows = headings, table.rows[rows]
    moved = {at: position for block in blocks for position, at in enumerate(block)}
    table.roles = {key: None if at is None else moved[at] for key, at in table.roles.items()}
    if role not in table.roles:
        table.roles[role] = table.add(role, [names[block] for block in which])


def check_one_unit(table: RoleTable, columns: Sequence[int]) -> None:
    for quantity in set(QUANTITIES.values()):
        found = {unit_in(table.stated(at), quantity) for at in columns} - {None}
        if len(found) > 1:
            units = " and ".join(sorted(map(str, found)))
            table.refuse(f"{table.listed(columns)} are in {units}. Use one unit.")


def join_faces(table: RoleTable, times: Sequence[int]) -> None:
    """Replace the readings on the faces or at the tips of one crack by their mean."""
    groups: dict[str, list[int]] = {}
    stems = {re.sub(r"[ _]", "", _MEAN.sub("~", words.stem(text))) for text in table.headings}
    averaged = "a~" in stems and "a3" not in stems  # then `a1` and `a2` are faces
    for at in table.free():
        heading = re.sub(r"^a(?=[A-Z][a-z])", "a ", table.headings[at])
        heading = re.sub(rf"^a[ _]?[LRFBlrfb{'12' * averaged}]\b", "a face", heading)
        name = without_face(_MEAN.sub("", _SIDE.sub("", heading)))
        other = set(words.words(name)) & (words.OTHER_QUANTITIES | {"wing"})
        if name != heading and at not in times and not other:
            groups.setdefault(name, []).extend([at] * table.is_numeric(at))
    for name, group in groups.items():
        means = [at for at in group if _MEAN.search(table.headings[at])]
        if len(faces := [at for at in group if at not in means]) < 2:
            continue
        check_one_unit(table, group)
        table.settle_decimal([*times, *group])
        cells = np.array([table.numbers(at, empty=np.nan) for at in means[:1] or faces])
        with np.errstate(invalid="ignore"):
            mean = np.nansum(cells, axis=0) / (~np.isnan(cells)).sum(axis=0)
        table.spent += group
        table.notes.append(f"Took {table.listed(faces)} as one crack, and used their mean.")
        if name not in [table.headings[at] for at in table.free()]:
            named = name if words.core_words(name) or re.search(r"\d", name) else f"size {name}"
            table.add(named.strip(), stored(mean), table.units[faces[0]])

"""The layouts of crack readings: a row for each reading, or a column for each specimen."""

import re

import numpy as np

from bayesinsp.core.text import counted, spreadsheet_plain
from bayesinsp.data.reading import words
from bayesinsp.data.reading.layouts import series
from bayesinsp.data.reading.layouts.details import detail_names
from bayesinsp.data.reading.layouts.stress import find_stress, read_stress, stress_in_names
from bayesinsp.data.reading.table import Fields, RoleTable, option

ROLES = ("specimen", "time", "size", "stress", "detail")

_TOTAL = re.compile(r"(?<![\w.])2 ?[ac](?![^\W_])|total (crack )?length|tip.to.tip", re.IGNORECASE)
_NUMBERING = frozenset(["id", "no", "nr", "number", "reading", "step", "point", "inspection"])
_EXTREMES = frozenset(["total", "sum", "min", "minimum", "max", "maximum"])


def size_columns(table: RoleTable) -> list[int]:
    """Return the columns that may hold the crack size, preferring a length to a depth."""
    found = _sizes(table)
    if "size" not in table.roles and len(found) == 1 and _TOTAL.search(table.headings[found[0]]):
        table.caution(
            f"{table.label(found[0])} is a total length, and is used as it stands. Every other "
            "size must be one too; but the Paris law needs the half length a, so halve it for that."
        )
    return found


def _numbered(table: RoleTable) -> list[int]:
    """Return the columns that are headed `Crack`, and hold its name and not its size."""
    bare = [at for at in table.free() if table.headings[at].lower() in ("crack", "flaw")]
    return [at for at in bare if table.is_label(at) or not table.is_numeric(at)]


def _sizes(table: RoleTable) -> list[int]:
    numbered = _numbered(table)
    found = table.candidates("size", numeric=True, apart_from=numbered) or _lettered(table, "a")
    if not found and set(table.unexplained()) <= set(numbered):
        found = [at for at in numbered if not table.counts_rows(at)]
    found = [at for at in found if not _TOTAL.search(table.headings[at])] or found
    symbols = [at for at in table.free() if words.stem(table.headings[at]) == "a"]
    if symbols and not any(words.fit(table.headings[at], "size") == 2 for at in found):
        return symbols
    if symbols and all(table.headings[at].lower() in ("crack", "flaw") for at in found):
        return sorted({*found, *symbols})
    lengths = [at for at in found if "depth" not in words.words(table.headings[at])]
    if len(found) > 1 and len(lengths) == 1 and "size" not in table.roles:
        depth = next(at for at in found if at not in lengths)
        table.notes.append(
            f"Took {table.label(lengths[0])} as the size; for the depth give "
            f"{option('size', table.key(depth))}."
        )
        return lengths
    return found


def time_columns(table: RoleTable) -> list[int]:
    return table.candidates("time", numeric=True) or _lettered(table, "n") or _lettered(table, "t")


def _lettered(table: RoleTable, letter: str) -> list[int]:
    """Return the columns headed by a symbol, unless other letters show it to be a name."""
    free = [at for at in table.free() if not words.is_tag(table.headings[at])]
    cores = {at: words.core_words(table.headings[at]) for at in free}
    letters = {word for core in cores.values() if len(core) == 1 for word in core if len(word) == 1}
    symbol = any(re.match(r"2?a\b", table.headings[at]) for at in free) and "b" not in letters
    if letter == "a" and letters - set("antk") and not symbol:
        free = [at for at in free if re.match(r"2?a\b.*[(\[]", table.headings[at])]
        if len(free) != 1 or any(re.match(r"b\b", heading) for heading in table.headings):
            return []
    return [at for at in free if cores[at] == {letter}]


def _is_specimen(headings: list[str]) -> bool:
    """Whether headings are those of a whole test: they give a time and a size."""
    return all(
        any(words.fit(one, role) or words.core_words(one) in symbols for one in headings)
        for role, symbols in (("time", ({"n"}, {"t"})), ("size", ({"a"},)))
    )


def read_cracks(table: RoleTable) -> Fields:
    if not table.roles.keys() & {"time", "size"}:
        series.stack_blocks(table, "specimen", _is_specimen)
    if "size" not in table.roles:
        times = [at for at in [table.roles.get("time")] if at is not None]
        series.join_faces(table, times or time_columns(table))
    headed = table.candidates("specimen") or table.candidates("unit")
    headed = headed or [at for at in _numbered(table) if _sizes(table) not in ([], [at])]
    named = [at for at in headed if not _is_one_specimen(table, at)]
    repeating = [at for at in named if len(set(table.columns[at])) < len(table.rows)]
    exact = [at for at in named if table.headings[at].lower() == "specimen"]
    table.settle("specimen", exact or repeating)
    if table.roles.get("specimen") is None:
        axis = _wide_axis(table)
        if axis is not None:
            return _from_wide(table, axis)
    return _from_long(table)


def _is_one_specimen(table: RoleTable, at: int) -> bool:
    return bool(re.search(r"\d", table.headings[at])) and table.is_numeric(at)


def _wide_axis(table: RoleTable) -> str | None:
    """Return the role of the column that the specimens share, if each has a column of its own."""
    found = {
        role: [table.roles[role]] if role in table.roles else find(table)
        for role, find in (("time", time_columns), ("size", _all_size_columns))
    }
    for role, other in (("time", "size"), ("size", "time")):
        axis, rivals = found[role], [at for at in found[other] if at is not None]
        if len(axis) != 1 or axis[0] is None or table.roles.get(other) is not None:
            continue
        known = words.ROLES[other].keys
        alike = len({known & set(words.words(table.headings[at])) for at in rivals}) == 1
        siblings = len(rivals) == 1 and _has_siblings(table, rivals[0])
        if not rivals or siblings or (len(rivals) > 1 and alike):
            table.roles[role] = axis[0]
            return role
    return None


def _has_siblings(table: RoleTable, at: int) -> bool:
    """Whether a heading is one of a series, as `Test 1 (mm)` is beside `Test 2`."""
    shapes = [re.sub(r"\d+", "0", words.stem(heading)) for heading in table.headings]
    return "0" in shapes[at] and shapes.count(shapes[at]) > 1


def _all_size_columns(table: RoleTable) -> list[int]:
    found = [at for at in table.free() if words.fit(table.headings[at], "size")]
    found = found or _lettered(table, "a")
    halves = [at for at in found if not _TOTAL.search(table.headings[at])]
    return halves if len(halves) == 1 else found


def _from_long(table: RoleTable) -> Fields:
    table.settle("time", time_columns(table))
    table.settle("size", size_columns(table))
    find_stress(table, of_cracks=True)
    if len({"time", "size"} - table.roles.keys()) == 1:
        table.settle("size" if "time" in table.roles else "time", table.unexplained())
    time, size = table.require("time", []), table.require("size", [])
    table.settle_decimal([time, size, table.roles.get("stress")])
    times, sizes = table.numbers(time), table.numbers(size)
    specimen = table.roles.get("specimen")
    if specimen is not None:
        names = _one_crack_each(table, _filled_down(table, specimen, times))
        names = detail_names(table, names, time)
        return table.fields(
            specimen=names, time=times, size=sizes, stress=read_stress(table, names)
        )
    if "specimen" not in table.roles:
        steps = np.diff(times)
        for cause, bad in (
            ("time does not advance", (steps <= 0) & (steps >= 0).any()),
            ("size drops", (steps > 0) & (sizes[1:] < 0.6 * sizes[:-1])),
        ):
            table.refuse_where(
                np.append(False, bad),
                f"the {cause}, as if another specimen began, but no column is headed as "
                f"the specimen. Name it with {option('specimen')}, "
                f"or give {option('specimen', 'none')}.",
            )
    table.notes.append("No column names the specimen, so all readings are taken as one test.")
    stress = read_stress(table, ["1"] * len(times))
    return table.fields(specimen="1", time=times, size=sizes, stress=stress)


def _filled_down(table: RoleTable, at: int, times: np.ndarray) -> list[str]:
    """Return the names, repeating one that is written only on its specimen's first row."""
    names = table.names(at)
    given = [name for name in names if name]
    if len(given) == len(names) or len(set(given)) < len(given):
        return names
    for position in range(1, len(names)):
        if not names[position] and times[position] > times[position - 1]:
            names[position] = names[position - 1]
    table.notes.append(f"Took an empty cell under {table.label(at)} as the specimen above.")
    return names


def _one_crack_each(table: RoleTable, names: list[str]) -> list[str]:
    """Return the names, with `S1 front` and `S1 back` as the one specimen `S1`, unless tidy."""
    plain = {name: series.without_face(name) or name for name in set(names)}
    if len(set(plain.values())) == len(plain) or tuple(table.headings[:3]) == ROLES[:3]:
        return names
    table.notes.append("Took the faces or tips of a specimen as readings of one crack.")
    return [plain[name] for name in names]


def _check_specimens(table: RoleTable, columns: list[int], sizes: np.ndarray) -> None:
    """Ask about columns that may be measures of one specimen: far apart, or two that agree."""
    stems = [words.stem(table.headings[at]) for at in columns]
    tips = all(re.fullmatch(r"(a|.*(length|size))[ _]?[12]", stem, re.I) for stem in stems)
    numbered = series.is_series(stems) or all(re.search(r"\d|\b[A-Z]$", stem) for stem in stems)
    read = [row[~np.isnan(row)] for row in sizes]
    if len(read) < 2 or not all(map(len, read)) or (numbered and not tips and stems != ["L", "R"]):
        return
    starts, gains = [row[0] for row in read], [row[-1] - row[0] for row in read]
    doubt = (
        f"{table.listed(columns)} may be specimens, or measures of one. Head specimens as S1, "
        f"S2 and so on, and faces as front and back; or choose one, with {option('size')}."
    )
    if max(starts) > 1.5 * min(starts) or (len(read) == 2 and max(gains) < 1.1 * min(gains)):
        table.refuse(doubt)
    if tips or len(read) == 2:
        table.caution(f"{doubt} They were read as specimens.")


def _specimen_columns(table: RoleTable) -> list[int]:
    def is_other(at: int) -> bool:
        heading = table.headings[at]
        every = set(words.words(heading))
        if table.counts_rows(at) and (not every or every & _NUMBERING):
            return not re.search(r"\d", heading)
        other = words.SUMMARY_WORDS | _EXTREMES | words.OTHER_QUANTITIES | words.REMARK_WORDS
        stem = words.stem(heading)
        if re.search(r"\d|^(Specimen|Coupon|Sample) [A-Z]$", stem):  # as in `Lot 2 (200 MPa)`
            return bool(set(words.words(stem)[:1]) & other - {"lot", "batch", "group"})
        return bool(every & other) or (stem == "K" and "J" not in table.headings)

    return [at for at in table.free() if table.is_numeric(at) and not is_other(at)]


def _from_wide(table: RoleTable, role: str) -> Fields:
    axis, columns = table.require(role, []), _specimen_columns(table)
    other = "size" if role == "time" else "time"
    if table.roles.get("stress") is not None:
        table.refuse(
            "a column of stresses needs a row for each reading. Name the specimen's column."
        )
    if not columns:
        table.require(other, [])
    remedy = f"If each row is one reading, name the columns, as in {option(other)}."
    names = [spreadsheet_plain(table.headings[at]) or f"column {at + 1}" for at in columns]
    if len(set(names)) < len(names):
        table.refuse("two specimens' columns have the same heading. Give each its own name.")
    series.check_one_unit(table, columns)
    table.settle_decimal([axis, *columns])
    shared = table.numbers(axis)
    cells = np.array([table.numbers(at, empty=np.nan) for at in columns])
    order = np.argsort(shared, kind="stable")
    if len(repeats := order[1:][shared[order[1:]] == shared[order[:-1]]]):
        table.refuse(f"the {role} repeats, so a column is not one specimen. {remedy}", repeats[0])
    for at, readings in zip(columns, cells[:, order], strict=True):
        read = readings[~np.isnan(readings)]
        if len(read) > 1 and read[-1] < read[0]:
            table.refuse(f"{table.label(at)} falls as the {role} rises, unlike a crack. {remedy}")
    if other == "size":
        _check_specimens(table, columns, cells[:, order])
    specimen, row = np.nonzero(~np.isnan(cells))
    empty = f" and skipped {counted(cells.size - len(row), 'empty cell')}" * (cells.size > len(row))
    table.notes.append(f"Read each of {table.listed(columns)} as a specimen's {other}s{empty}.")
    table.spent += columns
    table.roles[other] = table.add(other, [], table.stated(columns[0]))
    stresses = stress_in_names(table, names)
    values: Fields = {role: shared[row], other: cells[specimen, row]}
    values["stress"] = None if stresses is None else stresses[specimen]
    return table.fields(row, specimen=np.array(names, dtype=object)[specimen], **values)

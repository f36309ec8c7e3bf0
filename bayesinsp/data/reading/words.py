"""The words that engineers use in headings and status columns, and what they mean."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


TIME_UNITS = _set(
    "h hr hrs hour hours fh fc cycle cycles cyc kilocycles megacycles kcycles mcycles flights "
    "landings days weeks months years minutes seconds km miles revolutions revs block blocks "
    "stunden zyklen lastspiele heures"
)
SIZE_UNITS = _set("mm cm um μm inch inches mil mils microns millimetres millimeters")
OTHER_UNITS = _set("m in s sec min mpa ksi kn n hz v mv db c pcs text unit units none")
FAILURE_WORDS = _set("failed failure failures fail fails broken fractured cracked")
SURVIVAL_WORDS = _set(
    "survivor survivors survived suspended suspension suspensions censored runout runouts unfailed"
)
LOAD_WORDS = _set("stress load strain force temperature temp mpa ksi kn hz ratio pressure")
REMARK_WORDS = _set("note notes comment comments remark remarks")
# A heading with one of these words is not the life or the crack size, whatever else it says.
OTHER_QUANTITIES = LOAD_WORDS | _set(
    "date rate width thickness diameter cost batch lot group operator inspector log ln log10 "
    "row index error sd tolerance initial critical target design planned predicted limit "
    "threshold delta increment interval da dn dadn deltak dk kmax kmin pmax pmin sif intensity"
)
SUMMARY_WORDS = _set(
    "mean average avg median std stdev stddev deviation variance mttf mtbf mittelwert moyenne"
)
_FILLERS = _set("of the at to in per total no nr x e k thousand thousands million millions m s")


@dataclass(frozen=True)
class Role:
    """A heading fits well if it has a key word and no stranger; `others` may go with a key."""

    keys: frozenset[str]
    others: frozenset[str] = frozenset()
    units: frozenset[str] = frozenset()
    loose: bool = False  # whether a key word among strangers still suggests the role


_TIME = TIME_UNITS | _set("time times age ages life lives lifetime lifetimes duration ttf nf")
_TIME |= _set("endurance lebensdauer zeit mileage tsn csn ttaf")
_WITH_TIME = _set("fatigue flight service operating test elapsed number count end or state")
_WITH_TIME |= _set("crack cracking initiation fracture")
WITH_SUMMARY = _TIME | _set("geometric arithmetic log sample standard dev error value overall")
_BOUND = _TIME | _set("bound limit interval endpoint inspection inspected")
_NAMING = _set("id name number num label code serial")

ROLES = {
    "time": Role(_TIME, _WITH_TIME | FAILURE_WORDS | SURVIVAL_WORDS, TIME_UNITS, loose=True),
    "lower": Role(_set("lower left from start last lo"), _BOUND | _set("clear sound good")),
    "upper": Role(_set("upper right until end stop hi found"), _BOUND | _set("crack first")),
    "entry": Role(_set("entry entered truncation truncated"), _TIME | _set("left late")),
    "count": Role(_set("count counts qty quantity freq anzahl"), _set("unit units")),
    "status": Role(
        _set("status event state outcome result censor censoring cens delta observed"),
        _set("type indicator code flag test failure unit"),
    ),
    "failures": Role(FAILURE_WORDS, _TIME | _set("is has flag indicator number count units")),
    "survivors": Role(SURVIVAL_WORDS, _TIME | _set("is right flag indicator number count units")),
    "specimen": Role(
        _set("specimen sample coupon id path unit test piece part serial spec probe name item"),
        _NAMING | _set("crack"),
    ),
    "unit": Role(
        _set("unit aircraft tail serial id msn sn asset component part registration name item")
        | _set("airframe panel"),
        _NAMING,
    ),
    "size": Role(
        _set("size sizes length lengths depth crack flaw risslänge"),
        _set("half measured defect true actual a"),
        SIZE_UNITS,
        loose=True,
    ),
    "hit": Role(
        _set("hit hits detected detection detections found miss missed misses"),
        _set("or crack is flag number"),
    ),
    "signal": Role(
        _set("signal amplitude response ahat hat â voltage"), _set("a peak"), loose=True
    ),
    "trials": Role(_set("trials inspections opportunities attempts"), _set("number")),
    "range": Role(_set("range ranges δσ δs"), _set("stress load delta")),
    "ratio": Role(_set("ratio ratios r"), _set("stress load")),
    "delta_k": Role(_set("dk δk deltak intensity sif"), _set("stress range factor delta")),
    "rate": Role(_set("dadn rate rates"), _set("crack growth")),
    "factor": Role(_set("y beta β factor factors ksigma"), _set("geometry correction")),
    "inspector": Role(_set("inspector operator technician examiner insp"), _NAMING),
    "severity": Role(_set("severity"), _set("usage load stress factor index relative")),
    "result": Role(_set("result finding findings outcome status"), _set("inspection")),
}

FAILED, SURVIVED, LEFT, INTERVAL = range(4)
STATUSES = (
    dict.fromkeys(FAILURE_WORDS | _set("f exact fracture broke uncensored dead bruch"), FAILED)
    | dict.fromkeys(
        SURVIVAL_WORDS
        | _set(
            "s c ro right rightcensored rc susp suspend censor cens survive surviving survival "
            "running intact unbroken alive nofailure notfailed didnotfail durchläufer + > "
            "inservice stillrunning working nocrack uncracked notcracked"
        ),
        SURVIVED,
    )
    | dict.fromkeys(_set("left leftcensored lc <"), LEFT)
    | dict.fromkeys(_set("interval intervalcensored ic"), INTERVAL)
)
# These letters also label sides and batches, so they count only in a column of statuses.
STATUS_LETTERS = {"r": SURVIVED, "l": LEFT, "i": INTERVAL}
TRUTHS = dict.fromkeys(_set("1 true yes y t x ✓ ja wahr oui vrai sí"), True) | dict.fromkeys(
    _set("0 false no n f nein falsch non faux"), False
)
HITS = dict.fromkeys(_set("hit h found detected"), True) | dict.fromkeys(
    _set("miss m missed notfound notdetected undetected nd"), False
)
_DEFECT = "(crack(s|ing)?|finding|defect|indication|fault|damage)s?"
_SEEN = "( (was |were )?(found|detected|noted|observed|evident|reported|present|confirmed))?"
_MENDED = "(part )?(repair(ed)?|replaced)( (carried out|done|embodied|completed))?"
_RESULTS = {
    "clear": rf"clear|none|nil|nff|nad|ndf|ncf|ok|sat(is(factory)?)?|serviceable|uncracked|"
    rf"not cracked|(no|nil) ?(relevant )?{_DEFECT}{_SEEN}|nothing found",
    "crack": rf"(crack(s|ed)?{_SEEN}|found cracked)( (not repaired|no repair|monitor(ed)?))?",
    "repaired": rf"((crack(s|ed)?{_SEEN}|found cracked) (and )?)?{_MENDED}",
    "failed": "failed|failure|fractured|broken",
}

_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_PHRASES = {
    r"run[\s_-]+out": "runout",
    r"\bda[\s_/.-]*dn\b": "dadn",
    r"delta[\s_-]*k\b": "deltak",
    r"\bk[\s_/-]*(over[\s_]*)?(sigma|σ|stress)": "ksigma",
    r"(load|stress)[\s_-]+(?=cycles)": "",
    r"\bh+:mm(:ss)?": "hours",
    r"\blgth\b": "length",
    r"\bdpth\b": "depth",
    r"since[\s_-]+(last|prev|insp|overh|repair)": "increment ",
}
_CRACK_NAME = re.compile(r"(crack|flaw)[\s_-]*(#|no|nr|id|number)\.?", re.IGNORECASE)


def code(cell: str) -> str:
    """Return a status in the form used for look-up.

    >>> code("Run-Out"), code("1.0"), code("-1")
    ('runout', '1', '-1')
    """
    if whole := re.fullmatch(r"(-?\d+)(?:[.,]0*)?(?:[eE]\+?0+)?", cell):
        return whole[1]
    return re.sub(r"(?<=[^\W\d])[\s_./-]+", "", unicodedata.normalize("NFKC", cell).casefold())


@lru_cache(maxsize=4096)
def result_in(cell: str) -> str | None:
    """Return the result that a logbook's entry states, if it says nothing else.

    >>> result_in("NIL"), result_in("Crack found - repaired"), result_in("No crack, but dented")
    ('clear', 'repaired', None)
    """
    text = unicodedata.normalize("NFKC", cell[:80]).lower().replace("n.f.f", "nff")
    text = " ".join(re.findall(r"[^\W_]+|\?", text))
    for result, forms in _RESULTS.items():
        if re.fullmatch(forms.replace(" ", " ?").replace("??", "?"), text):
            return result
    return None


def is_outcome(cell: str) -> bool:
    """Whether a cell is the outcome of a test or an inspection."""
    word = code(cell)
    return (
        word in STATUSES or word in HITS or (word not in ("none", "ok") and bool(result_in(cell)))
    )


@lru_cache(maxsize=4096)
def words(heading: str) -> tuple[str, ...]:
    """Split a heading into words.

    >>> words("RunOut_time (h)")
    ('runout', 'time', 'h')
    """
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", heading[:200]))
    text = text.lower()
    for phrase, word in _PHRASES.items():
        text = re.sub(phrase, word, text)
    return tuple(re.findall(r"[^\W\d_]+", text))


def stem(heading: str) -> str:
    """Return a heading without its brackets."""
    return _BRACKETS.sub(" ", heading[:200]).strip()


def is_tag(heading: str) -> bool:
    """Whether a heading is a name such as `H1`, whose letter is no symbol or unit."""
    return bool(re.fullmatch(r"[A-Z][-_ ]?\d+", heading))


def core_words(heading: str) -> frozenset[str]:
    """Return a heading's words without its brackets, units of size and small words."""
    return frozenset(words(stem(heading))) - _FILLERS - SIZE_UNITS


def fit(heading: str, role: str) -> int:
    """Return 2 if a heading names the role, 1 if it hints at it, and 0 otherwise."""
    rule, core, every = ROLES[role], core_words(heading), frozenset(words(heading))
    if is_tag(heading) or (role == "count" and every & {"hz", "khz", "mhz"}):
        return 0
    if role in ("lower", "upper") and every & (LOAD_WORDS | SIZE_UNITS):
        return 0
    if _CRACK_NAME.fullmatch(heading):
        return 2 if role == "specimen" else 0
    if role == "upper" and every - TIME_UNITS == {"to"}:
        return 2
    if core & rule.keys and core <= rule.keys | rule.others:
        return 2
    if every & OTHER_QUANTITIES and (role != "signal" or every & LOAD_WORDS):
        return 0
    if every & rule.units and not core:
        return 2
    return int(rule.loose and bool(every & (rule.keys | rule.units)))


def is_unit(cell: str) -> bool:
    """Whether a cell only gives a unit of measurement, such as `mm` or `[kN]`."""
    if re.fullmatch(r"[x×] ?10+(\^?\d)?", cell):
        return True
    if _BRACKETS.fullmatch(cell):
        return bool(words(cell)) or not re.search(r"\d", cell)
    known = TIME_UNITS | SIZE_UNITS | OTHER_UNITS
    every = frozenset(words(cell))
    counted = re.match(r"(?!10+\b)\d", cell)
    return bool(every & known) and every <= known | _FILLERS | {"flight"} and not counted

"""What people call their columns, and the words that they put in them."""

import re
from collections.abc import Iterable

from .._data.cells import MISSING, REGISTERS

HISTORY = (
    *("ch", "history", "histories", "capturehistory", "capturehistories", "encounterhistory"),
    *("detectionhistory", "caphist", "capthist", "hist", "eh"),
)
COUNT = ("freq", "frequency", "count", "counts", "n")
ID = (
    *("id", "animalid", "individualid", "indid", "tagid", "animal", "individual", "ind"),
    *("tag", "pittag", "ring", "band"),
)
OCCASION = ("occasion", "occ", "survey", "visit", "period", "date", "capturedate", "day", "night")
STATE = ("state", "stratum", "site", "pond", "habitat", "patch")

# Looked for only where none of the names above is there.
OTHER_ID = (
    *("tagnumber", "tagno", "tagnum", "ringnumber", "ringno", "bandnumber", "bandno", "bandid"),
    *("eartag", "pit", "indiv", "fishid", "birdid", "markid", "transponder", "chip"),
)
OTHER_OCCASION = (
    *("secondary", "datetime", "timestamp", "collectdate", "eventdate", "sampledate"),
    *("surveydate", "trapdate", "trapnight", "datecaught", "datecaptured", "capturetime"),
)
PERIOD = (
    *("primary", "primaryperiod", "primarysession", "year", "yr", "season", "period", "trip"),
    *("month", "week", "bout", "campaign", "round"),
)
DATE_PARTS = {
    "year": (
        *("year", "yr", "yyyy", "yy", "captureyear", "surveyyear", "sampleyear"),
        *("ano", "año", "année", "annee", "jahr"),
    ),
    "month": (
        *("month", "mo", "mon", "mth", "capturemonth", "surveymonth", "samplemonth", "mm"),
        *("mes", "mês", "mois", "monat"),
    ),
    "day": (
        *("day", "dy", "dd", "dayofmonth", "dom", "captureday", "surveyday", "sampleday"),
        *("dia", "día", "jour"),
    ),
    "day of year": ("doy", "dayofyear", "julian", "julianday", "juliandate", "jday", "yday"),
}
DETECTED = ("caught", "captured", "capture", "detected", "detection", "seen", "present", *COUNT)
DETECTOR = ("detector", "detectorid", "trap", "trapid", "x")
PUT_BACK = re.compile("^(n|no|num)?(rel|ret)|releas|return")
SPECIES = ("species", "sp", "spp", "taxon", "taxonid", "scientificname")
TIMES = ("times", "nbcap", "captures", "ncaptures", "ncaps", "timescaught", "timesseen", "k", "j")
CAUGHT = ("caught", "catch", "captured", "captures", "n", "c", "nt", "ct", "total", "totalcaught")
RECAPTURED = ("recaptured", "recaptures", "recaps", "recap", "recaught", "m", "mt", "r", "rt")
RELEASED = ("released", "releases", "returned", "r", "rt")
FATE = re.compile("fate|status|outcome|result|condition|dispos|dead|died|death|mort|alive|event")
FORMER_ID = re.compile(
    "(old|former|prev|prior|replaced|orig|lost)[a-z]*(tag|id|ring|band|mark)|retag"
)
TRAIT = re.compile("(is)?(sex|male|female|gender|age|adult|juvenile|dead|died|alive|treat)")
CALENDAR = re.compile(
    "(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?"
    "|may|june?|july?|aug(ust)?|sep(t(ember)?)?|oct(ober)?|nov(ember)?|dec(ember)?"
    "|spring|summer|autumn|fall|winter|first|second|third"
)
UNORDERED = (*REGISTERS, "observer", "obs", "team")
REMOVAL = ("pass", "removal", "run", "haul", "catch", "sweep", "shock")  # prefixes

DEAD = re.compile(
    r"(found |trap )?(dead|died|death|deceased|killed|mortality|euthani[sz]ed|removed)\b.*",
    re.IGNORECASE,
)
DEAD_IN_FULL = re.compile(
    r"(?i)(found|trap) \w+|\w+ (in|on|during) (the )?(trap|net|hand\w*|capture)"
)
NOT_A_CAPTURE = re.compile(
    r"not?[ _-]?(found|seen|caught|captured?|detect(ed|ion)|located|observed|signal)"
    r"|missing|missed|absent|empty|sprung",
    re.IGNORECASE,
)

TRUTHS = dict.fromkeys(("true", "yes", "y", "present"), "1") | dict.fromkeys(
    ("false", "no", "n", "absent"), "0"
)

_TAGS = {"tag": "tagged", "mark": "marked", "ring": "ringed", "band": "banded"}
NO_ID = {
    *(
        "?",
        "-",
        "unknown",
        "no id",
        "noid",
        "unk",
        "unid",
        "unidentified",
        "escaped",
        *map(str.casefold, MISSING),
    ),
    *(f"no{gap}{tag}" for tag in _TAGS for gap in ("", " ", "_", "-")),
    *(f"un{tag}" for tag in _TAGS),
    *(f"{no}{tagged}" for tagged in _TAGS.values() for no in ("un", "not ")),
    *(f"{total}{end}" for total in ("total", "subtotal", "count") for end in ("", ":")),
}
# As an id: two or more characters, and no number, not even a hexadecimal one.
WORD = re.compile("[^0-9]*(?:[^0-9A-F][^0-9]|[^0-9][^0-9A-F])[^0-9]*")
CODE = re.compile(r"[A-Za-z].*\d|\d.*[A-Za-z]|^0\d|\d{5}")  # a tag's, and no measurement
# In the column of former ids: a tag or a colour code, which a remark is not.
OTHER_TAG = "[0-9]|^[A-Z/:_-]{2,}$"
NO_TAG = ("LOST", "NONE", "LEFT", "RIGHT", "YES", "NO", "NEW", "NA", "N/A", "TRUE", "FALSE")
FIXED_TRAIT = re.compile("sex|gender|species|taxon")
ID_NAME = re.compile(r"(?i)(?<![a-z])(tag|ring|band|pit|chip|transponder)")
TIME_NAME = re.compile("year|month|season|session|trip|period|primary|bout|campaign|week")
PERHAPS_COUNT = re.compile("num|nb|noof|nind|total|individuals|animals|freq|count")
TOTAL = re.compile(
    r"(grand |sub-? ?)?totals?( \D*)?:?|sum|count:|(no\.?|number) of .*", re.IGNORECASE
)
# How a cell begins if it matters in any column. A large table is searched for these.
REMARKABLE = f"(?:{DEAD.pattern}|{NOT_A_CAPTURE.pattern}|{TOTAL.pattern})"
DEATH_STEMS = (b"dead", b"died", b"death", b"deceas", b"killed", b"mortal", b"euthan", b"remov")
_EXPONENT = re.compile(r"[0-9](?:\.([0-9]+))?[eE]\+(0[0-9])")
INTEGER = re.compile(r"[-+]?[0-9]+(\.0+)?")
LOST_DIGITS = re.compile(r"\d([.,]\d+)?[eE]\+\d+")
CELL_ERROR = re.compile(r"#(REF!|DIV/0!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!)|#.* in cell \w+")
_WHOLE = re.compile(r"(-?\d+)\.0+")


def plain_name(name: str) -> str:
    """Return a header without its case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def without_point(cell: str) -> str:
    """Return 1 for 1.0, which is how frames and spreadsheets write a column with gaps; and for
    1E+00."""
    if cell.isdecimal() and not cell.isascii():
        return "".join(str(int(digit)) for digit in cell)
    if (match := _EXPONENT.fullmatch(cell)) and len(match[1] or "") >= int(match[2]):  # none lost
        return str(int(float(cell))) if float(cell).is_integer() else cell
    match = _WHOLE.fullmatch(cell)
    return match[1] if match else cell


def tidy_id(cell: str) -> str:
    """Return empty for a cell that names no animal."""
    return "" if cell.casefold() in NO_ID else without_point(" ".join(cell.split()))


def is_total(cells: Iterable[str]) -> bool:
    """Say whether the row begins as a row of sums does."""
    return bool(TOTAL.fullmatch(next(filter(None, cells), "")))


def misses(cell: str) -> bool:
    """Could this cell say "not caught"?"""
    return (
        without_point(cell) in ("0", "0,0", "-")
        or cell in MISSING
        or TRUTHS.get(cell.lower()) == "0"
    )

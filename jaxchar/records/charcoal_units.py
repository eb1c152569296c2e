"""A charcoal unit in any spelling or code, parsed into what is measured and what it is per."""

import functools
import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

NOT_UNDERSTOOD = "in a unit that is not understood"
SIZE_CLASS = re.compile(
    r"(?:(?<!m)(?<!m[\^-])(\d+(?:\.\d+)?)\s*(?:[μu]m|mm)?"
    r"\s*(?:-|–|_|to|\s(?=\d+\s*[μu]m))\s*(\d+(?:\.\d+)?)"
    r"|(>=?|≥|<=?|≤|gt|lt|over|under)[\s_]*(\d+(?:\.\d+)?))[\s_]*"
    r"(?:([μu]m|microns?|mm)(?![\^*-]*[23]\b))?"
)
_AREA_AS_SIZE = re.compile(
    r"(?:(?P<range>\d+(?:\.\d+)?\s*(?:-|–|to))"
    r"|(?P<under><=?|≤|lt|under|below|(?:smaller|less) than)"
    r"|>=?|≥|gt|over|above|(?:larger|greater|more) than|at least|min(?:imum)?\.?(?: size| area)?:?)"
    r"[\s_]*(?P<limit>\d+(?:\.\d+)?)[\s_]*"
    r"(?P<unit>sq(?:uare)?\W*(?:[μu]m|microns?|mm)|(?:[μu]m|microns?|mm)[\^*]*2(?!\d))"
)
_LARGEST_PIECE_MM2 = 10
# Spellings, then the symbol, the dimension and the size in cm, cm³, grams or years.
_BASE_UNITS = (
    (r"[μu]m|microns?|micromet(?:er|re)s?", "µm", "length", 1e-4),
    (r"mm|millimet(?:er|re)s?", "mm", "length", 0.1),
    (r"cm|centimet(?:er|re)s?", "cm", "length", 1.0),
    (r"m|met(?:er|re)s?", "m", "length", 100.0),
    (r"ccm?|ml|millilit(?:er|re)s?", "cm³", "volume", 1.0),
    (r"l|lit(?:er|re)s?", "litres", "volume", 1e3),
    (r"[μu]g|micrograms?", "µg", "mass", 1e-6),
    (r"mg|milligrams?", "mg", "mass", 1e-3),
    (r"g(?:r|m|dw|ww)?|gram(?:me)?s?", "g", "mass", 1.0),
    (r"kg|kilograms?", "kg", "mass", 1e3),
    (r"a|y|yrs?|years?|ann?um", "years", "time", 1.0),
    (r"decades?", "decades", "time", 10.0),
    (r"century|centuries", "centuries", "time", 100.0),
    (r"ka|ky|kyrs?|kiloyears?|millenni(?:um|a)", "thousand years", "time", 1e3),
)
_PIECES = re.compile(r"#|n[or]?|numbers?|counts?|nisp|pieces?|pcs|part(?:icles?)?|frag\w*|grains?")
_WHOLE_SAMPLE = re.compile(r"(?:sub)?samples?|slides?|levels?|slices?")
_QUALIFIER = re.compile(r"dry|wet|of|sed(?:iment)?|cal(?:endar)?|unit")
_TOKEN = re.compile(
    r"(?P<per>/|\bper\b|\bfor each\b)"
    r"|(?P<times>\bx|×|\*)?\s*(?:10\s*(?:\^|\*\*)\s*(?P<tens>-?\d)|(?P<number>\d+(?:\.\d+)?))"
    r"|(?:(?P<shape>sq(?:uare)?|cu(?:bic)?)\W*(?=[μumc]))?(?P<word>#|[^\W\d]+)"
    r"(?:(?:\s*(?:\^|\*\*)\s*[({]?|\s(?=-)|(?<=m)\s)?(?P<power>-?[123])(?!\d|\.\d))?"
)
_NOT_AMOUNTS = {
    r"presen[ct]e?\W*(?:or |and )?\W*absen|\bpresence\b|\babsence\b|yes\W+no": (
        "presence or absence"
    ),
    r"ordinal|\brank|\bscale\b|semi\W?quant|\bscores?\b(?<!z.score)(?<!z.scores)": (
        "an ordinal scale"
    ),
    r"pollen(?!s?\W*(?:slide|prep))|\bc\s*[:/]\s*p\b": "a share of the pollen",
    r"z.?score|standardi[sz]ed|normali[sz]ed|\blog(?:10)?\b|anomal|probabilit|\bindex\b": (
        "a transformed value"
    ),
    r"%|per\s?cent\b|percentage|\bratio\b|proportion": "a share or a ratio",
}
_POINT_COUNT = re.compile(r"point.?count\w*")
OF_AREA = "units of area"
_SHARE_OF_WEIGHT = re.compile(r"\bppm\b|(?:%|percent).*(?:weight|\bd?wt\b|\bdw\b|mass)|wt\W*%")
_MEASURE_PER = {
    (): None,
    ("volume",): "concentration",
    ("mass",): "concentration",
    ("area",): "concentration",
    ("area", "time"): "influx",
    ("time", "volume"): "influx",
    ("mass", "time"): "influx",
    ("time",): "influx",
}


class Unit(NamedTuple):
    """`amount` is what is summed over the pieces, or None if that is not said.

    A value times `scale` is for each cm³, gram, cm² or year, whichever dimensions `per` holds.
    `fault` says what the values are, if they cannot be an amount of charcoal.
    """

    amount: str | None = None
    per: tuple[str, ...] = ()
    scale: float = 1.0
    fault: str = ""

    @property
    def measure(self) -> str | None:
        if self.per:
            return _MEASURE_PER[self.per]
        return None if self.amount is None else "count" if self.amount == "pieces" else "area"


class _Term(NamedTuple):
    symbol: str
    dimension: str
    size: float
    divides: bool
    follows_per: bool


def plain(text: str) -> str:
    """In lower case, with superscripts, micro signs and minus signs in one form."""
    text = unicodedata.normalize("NFKC", text).casefold().replace("−", "-")
    return _AREA_AS_SIZE.sub(_as_size_class, text)


def _as_size_class(match: re.Match[str]) -> str:
    """In "count >400 µm²" the area limits the pieces' size. In ">125 mm²/cm³" it is the unit."""
    names_pieces = any(map(_PIECES.fullmatch, re.findall(r"#|[a-z]+", match.string)))
    stands_apart = not re.match(r"[^()\[\]]*[/a-z]", match.string[match.end() :])
    is_piece_sized = "mm" not in match["unit"] or float(match["limit"]) < _LARGEST_PIECE_MM2
    if not (is_piece_sized and (names_pieces or stands_apart)):
        return match[0]
    return f"{match['range'] or ('<' if match['under'] else '>')}{match['limit']} "


def size_class(name: str) -> tuple[float, float] | None:
    """The least and greatest size in µm, for a name such as 'Count (125-250 um)' or '>500'."""
    if not (match := SIZE_CLASS.search(plain(name))):
        return None
    low, high, sign, limit, unit = match.groups()
    scale = 1000 if unit == "mm" else 1
    if sign is None:
        return (scale * float(low), scale * float(high)) if float(low) < float(high) else None
    is_floor = sign[0] in ">≥go"
    return (scale * float(limit), math.inf) if is_floor else (0.0, scale * float(limit))


@functools.lru_cache(4096)
def parse_unit(text: str) -> Unit:
    """Words that are no unit are passed over, unless something is said to be per them."""
    text = plain(text).replace("–", "-")
    if _SHARE_OF_WEIGHT.search(text):
        return Unit("units of weight", ("mass",))
    if fault := next((what for sign, what in _NOT_AMOUNTS.items() if re.search(sign, text)), ""):
        return Unit(fault=fault)
    terms, is_pieces, multiple, unknown = _terms(_POINT_COUNT.sub(" ", text))
    amount = "pieces" if is_pieces else None
    if terms and _is_measured(terms, is_pieces):
        amount, terms = terms[0].symbol, terms[1:]
    if unknown or _dimensions(terms) not in _MEASURE_PER:
        return Unit(fault=NOT_UNDERSTOOD)
    if _POINT_COUNT.search(text) and not (amount and terms):  # It is a method, and needs a unit.
        return Unit(fault="a share or a ratio")
    if amount is None and terms and re.search(r"area|surface", text):
        amount = OF_AREA
    return Unit(amount, _dimensions(terms), multiple / math.prod(term.size for term in terms))


def sediment_unit(text: str) -> tuple[str, float]:
    """`volume` or `mass`, and the size in cm³ or grams, for the sediment that was analysed."""
    terms = [term for term in _terms(plain(text))[0] if term.dimension in ("volume", "mass")]
    return (terms[0].dimension, terms[0].size) if terms else ("volume", 1.0)


def _dimensions(terms: Sequence[_Term]) -> tuple[str, ...]:
    return tuple(sorted(term.dimension for term in terms))


def _is_measured(terms: Sequence[_Term], is_pieces: bool) -> bool:
    """Whether the first term is of the charcoal, not of the sediment.

    Signs are a poor guide: archives write mm-2 cm-3 for an area in each cm³, and cm3 for cm-3.
    """
    first, rest = terms[0], _dimensions(terms[1:])
    if first.dimension != "time" and rest in (("volume",), ("mass",), ("area", "time")):
        return True
    if first.dimension == "area" and not (rest or is_pieces or first.follows_per):
        return True
    is_sediment = first.symbol in ("cm³", "litres") or (first.symbol in ("cm²", "m²") and rest)
    return not (first.divides or is_pieces or is_sediment or first.dimension == "time")


def _terms(text: str) -> tuple[list[_Term], bool, float, bool]:
    """The units in order; whether pieces are named; any multiple; and any unknown divisor."""
    terms: list[_Term] = []
    is_pieces, multiple, unknown, divides, number = False, 1.0, False, False, 1.0
    text = SIZE_CLASS.sub(" ", text).replace("_", " ")
    for token in _TOKEN.finditer(re.sub(r"(?<=\d)[, ](?=000\b)", "", text)):
        word, power = token["word"], int(token["power"] or 0)
        if token["per"]:
            divides, number = True, 1.0
        elif not word:
            value = 10.0 ** int(token["tens"]) if token["tens"] else float(token["number"])
            is_multiple = not divides and (token["tens"] or token["times"])
            multiple, number = (multiple * value, 1.0) if is_multiple else (multiple, value or 1.0)
        elif not (divides and _QUALIFIER.fullmatch(word)):
            power = power or {"s": 2, "c": 3}.get((token["shape"] or " ")[0], 0)
            base = next((base for base in _BASE_UNITS if re.fullmatch(base[0], word)), None)
            # A lone letter may be a label, as in "core A".
            is_letter = word in "aylm" and not (divides or power not in (0, 1) or terms)
            if base and not is_letter and (term := _term(base[1:], power, divides)):
                terms.append(term._replace(size=term.size * number))
            elif _PIECES.fullmatch(word):
                is_pieces = True
            elif divides and not _WHOLE_SAMPLE.fullmatch(word):
                unknown = True
            divides, number = False, 1.0
    return terms, is_pieces, multiple, unknown


def _term(base: tuple[str, str, float], power: int, divides: bool) -> _Term | None:
    """None for a plain length, which is a piece's size."""
    symbol, dimension, size = base
    if dimension == "length":
        if abs(power) < 2:
            return None
        dimension, mark = ("area", "²") if abs(power) == 2 else ("volume", "³")
        symbol, size = symbol + mark, size ** abs(power)
    return _Term(symbol, dimension, size, divides or power < 0, divides)


# The Global Paleofire Database's unit codes, after its own list in the R package GCD 4.0.7.
_CODES_BY_UNIT = {
    "pieces": "FRAG",
    "pieces/cm3": "5015 C010 C01K C040 C100 C120 C125 C140 C150 C250 COML GT18 MCM3 TOM9 X515 X520 "
    "XC25 XCM3 XFML",
    "pieces/0.5 ml": "X53C",
    "pieces x1000/cm3": "PCM1 PTC2 PTC3",
    "pieces/g": "100P V125 X512 XFRG XPEA",
    "pieces x1000/g": "GRG1 GRPC",
    "pieces/cm2/yr": "G10I GCMY PCMY PX25 X01K X120 X125 X160 X180 X250 X500 "
    "XCOP XFRP XFRS XPEE XRIF",
    "pieces/m2/yr": "G250",
    "pieces/cm3/yr": "SQCY",
    "um2/cm3": "M2ML TOMX X105 X106",
    "um2/cm2": "X459",
    "um2/g": "M2GR",
    "um2/cm2/yr": "UCMY",
    "mm2/cm3": "C004 C65X CARE MMML PTC0 TOCA XPIX",
    "mm2/g": "ARPG MM2C MM2G X15G",
    "mm2/100 g": "MMDW",
    "mm2/cm2/yr": "GT38 XARE XARP XARS",
    "mm2/cm2/kyr": "XA1K",
    "cm2/cm3": "CMML SQC0 SQCU X18C",
    "cm2/g": "CMGR",
    "cm2/cm2/yr": "CCMY XIMG",
    "area/cm3": "ARCC AREA CM10",
    "g/100 g": "GCHG",
    "g/kg": "CG2M",
    "ppm": "PPML",
}
# The list does not say what is measured, or which way a multiple goes.
_BY_WHAT_IT_IS_PER = {
    ("volume",): "1012 1220 1422 1424 3869 5075 6914 7510 7738 C180 CHCO CHRX GT05 GT10 GT24 GT25 "
    "GT30 GT50 GT53 GT5C MT10 TOM1 TOM3 TOM6 TOM7 TOTA V025 V100 V255 V501 X150 X310 X50U X550 "
    "X55U",
    ("mass",): "GRGR",
    ("area", "time"): "G05I TOM4 TOM8",
}
_BY_FAULT = {
    "an ordinal scale": "7PRA 8POS ABSC GT15 ORDI",
    "presence or absence": "PRAB",
    "a percentage": "%125 %DWT %TOF %WTO BCCT",
    "a share of the pollen": "CP20 CPAR CPRA GT12 LT12 LT13 LT25 LT40 PP25 PP51 PP52 PPOL SQG1 "
    "SQG5 SQL5 TOM5 X20P X25P X37P X55P",
    "a ratio to a marker": "GT1M GT2X LT18 LT1M PTCT",
    "a probability": "PROB TOM2",
    "a transformed value": "NORM",
    "not a measure of charcoal": "DC13 PHYT",
    "in several units at once": "MULT",
}
UNIT_CODES = {
    **{code: parse_unit(text) for text, codes in _CODES_BY_UNIT.items() for code in codes.split()},
    **{c: Unit(f"units of {c}", per) for per, cs in _BY_WHAT_IT_IS_PER.items() for c in cs.split()},
    **{code: Unit(fault=fault) for fault, codes in _BY_FAULT.items() for code in codes.split()},
}
_CODE = re.compile(r"(?!NISP)[A-Z\d%]{4}|(?i:other|unknown|not known)")


def is_unknown_code(text: str) -> bool:
    """Its letters may look like a unit, as MM2X does, and be none."""
    return text not in UNIT_CODES and bool(_CODE.fullmatch(text))

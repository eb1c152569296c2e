"""What a column's name says: its role and its unit. To accept a new name, add its words here."""

import math
import re
import unicodedata
from collections.abc import Mapping

from jaxchar.errors import InputError
from jaxchar.records.tables import Recogniser, Table

CHARANALYSIS_ORDER = ("depth_top", "depth_bot", "age_top", "age_bot", "volume", "count")
PLACE_ROLES = (*CHARANALYSIS_ORDER[:5], "depth", "depth_mid", "age", "age_mid", "thickness")
ROLES = (*PLACE_ROLES, "count", "area", "site")
MEASURES = ("count", "area", "concentration", "influx")
CHARCOAL_ROLES = (*MEASURES, "charcoal")
AGE_UNITS = ("bp", "ka", "b2k", "ce", "bce")
CENTIMETRES = {"cm": 1.0, "mm": 0.1, "m": 100.0}

# A name counts only if it is made wholly of these words, so "age error" is not an age.
_VOCABULARY = {
    "top": "top upper up start from young youngest",
    "bot": "bottom bottoms bott bot btm base basal lower down end to old oldest",
    "mid": "midpoint middle mid centre center average avg",
    "depth": "depths depth position interval range",
    "thickness": "thickness thick",
    "length": "cm mm m",
    "age": "ages age date",
    "year": "years year yrs yr ybp bp kyr ky ka b2k ce ad bce bc",
    "radiocarbon": "radiocarbon uncalibrated uncal 14c c14",
    "volume": "volume vol",
    "capacity": "cm3 cc ml",
    "count": "counts count counted cnt number num no nb nr pieces particles fragments n c",
    "charcoal": "macrocharcoal charcoal char quantity amount abundance measurement",
    "area": "areas area surface mm2 um2 a",
    "concentration": "concentration conc con per cm2 g",
    "influx": "influx flux accumulation acc rate",
    "filler": "subsample samples sample samp smpl sediment sed composite calibrated calendar cal "
    "total sum of macroscopic macro in the best median mean estimated est original modelled "
    "modeled model analytical analysed analyzed raw wet core below lake floor piece particle sdl",
}
_MEANING = {word: kind for kind, words in _VOCABULARY.items() for word in words.split()}
_WORDS = sorted(_MEANING, key=len, reverse=True)
_BRACKETS = re.compile(r"[(\[].*?[)\]]")
_SITE = re.compile(r"(id)?(site|lake|entity|record)(name|id|code)?")
_VOLUME = re.compile(r"(analytical)?(sub)?sample(size|quantity|amount)(cm3|cc|ml)?|cm3|cc|ml")
_CAPACITY = re.compile(r"[(\[]\s*(cm\W{0,2}3|cc|ml|cubic centimet\w+)\s*[)\]]")
_MEASURE_SIGNS = {
    "influx": r"flux|accum|\brate\b|(/|\bper\b)\W*(yr|a|year)\b|\b(yr|a)\W*1\b",
    "concentration": r"\bconc|/|\bper\b|cm\W*3\b|\b(cc|ml|g)\W*1\b",
    "area": r"\barea|[mμu]m\W{0,2}2\b|square",
}
_SIZE_CLASS = re.compile(
    r"(?:(\d+(?:\.\d+)?)\s*(?:[μu]m|mm)?\s*(?:-|–|_|to|\s(?=\d+\s*[μu]m))\s*(\d+(?:\.\d+)?)"
    r"|(>=?|≥|<=?|≤|gt|lt|over|under)[\s_]*(\d+(?:\.\d+)?))[\s_]*([μu]m|microns?|mm)?"
)


def squash(name: str) -> str:
    """Lower-case letters and digits, without any bracketed unit."""
    return re.sub(r"[^a-z0-9]", "", _BRACKETS.sub("", _plain(name)))


def _plain(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _split_words(text: str) -> list[str] | None:
    if not text:
        return []
    for word in _WORDS:
        if text.startswith(word) and (rest := _split_words(text[len(word) :])) is not None:
            return [word, *rest]
    return None


def _words(label: str) -> set[str]:
    """Both as the label spaces them, and as the vocabulary splits its name."""
    plain = _plain(label).replace(".", "")
    return {*re.findall(r"b2k|14c|c14|[a-z]+", plain), *(_split_words(squash(label)[:40]) or ())}


def size_class(name: str) -> tuple[float, float] | None:
    """The least and greatest size in µm, for a name such as 'Count (125-250 um)' or '>500'."""
    if not (found := _SIZE_CLASS.search(_plain(name))):
        return None
    low, high, sign, limit, unit = found.groups()
    scale = 1000 if unit == "mm" else 1
    if sign is None:
        return (scale * float(low), scale * float(high)) if float(low) < float(high) else None
    is_floor = sign[0] in ">≥go"
    return (scale * float(limit), math.inf) if is_floor else (0.0, scale * float(limit))


def sample_role(name: str) -> str | None:
    """One of ROLES or MEASURES; `charcoal` for an amount of unstated kind; or `radiocarbon`."""
    has_size = size_class(name) is not None
    label = _SIZE_CLASS.sub("", _plain(name)) if has_size else _plain(name)
    bare = squash(label)
    if _SITE.fullmatch(bare):
        return "site"
    if _VOLUME.fullmatch(bare):
        return "volume"
    words = _split_words(bare) if len(bare) <= 40 else None
    kinds = {_MEANING[word] for word in words or ()} - {"filler"}
    if "volume" in kinds or (not kinds - {"capacity"} and _CAPACITY.search(label)):
        return "volume"
    is_bare_class = (
        has_size and words is not None and not kinds and bool(re.search("[a-z<>≥]", _plain(name)))
    )
    named_measure = {"area", "concentration", "conc", "influx"} & set(words or ())
    if kinds & {"count", "charcoal"} or named_measure or is_bare_class:
        return _charcoal_role(name, label, words or [], kinds)
    if words is None:
        return "volume" if re.search(r"\bvol(ume)?\b", label) and "%" not in label else None
    return _place_role(name, words, kinds)


def _charcoal_role(name: str, label: str, words: list[str], kinds: set[str]) -> str | None:
    labels = {"sample", "smpl", "samp", "core", "lake", "number", "num", "no", "nb", "nr", "n", "c"}
    numbers_something = words and set(words) <= labels | {"piece", "particle"}
    if kinds & {"depth", "age", "top", "bot", "mid", "thickness", "radiocarbon"} or (
        numbers_something and size_class(name) is None
    ):
        return None
    if "sediment" in words or "sed" in words:  # Such as its accumulation rate.
        return None
    for measure, signs in _MEASURE_SIGNS.items():
        if measure in kinds or re.search(signs, label):
            is_rate = measure == "concentration" and "year" in kinds
            return "influx" if is_rate else measure
        if measure == "concentration" and "capacity" in kinds:
            return measure
    if kinds - {"count", "charcoal"}:
        return None
    if "count" in kinds or re.search(r".#|[(\[](count|number|pieces|particles)", label):
        return "count"
    return "influx" if _BRACKETS.sub("", name).strip() == "CHAR" else "charcoal"


def _place_role(name: str, words: list[str], kinds: set[str]) -> str | None:
    edge = next((f"_{edge}" for edge in ("top", "bot", "mid") if edge in kinds), "")
    if kinds & {"area", "concentration", "influx"}:
        return None
    if "thickness" in kinds:
        return "thickness"
    is_dated = kinds & {"age", "year"}
    if is_dated and {"depth", "depths", "position"} & set(words):
        return None
    if "age" in kinds or ("year" in kinds and (edge or "year" in squash(name) or len(words) > 1)):
        return "radiocarbon" if is_radiocarbon(name) else f"age{edge}"
    if "depth" in kinds or (edge and kinds - {"length"} == {edge[1:]}) or words == ["sample", "cm"]:
        return f"age{edge}" if stated_age_unit(name) else f"depth{edge}"
    return None


def assign_columns(
    table: Table, recognise: Recogniser, named: Mapping[str, str], roles: tuple[str, ...]
) -> dict[str, int]:
    """Each role's column: as `named`, or else by header. Refuses to choose between two."""
    columns = {role: table.find(str(name)) for role, name in named.items()}
    taken = set(columns.values())
    for column in range(len(table.header)):
        role = recognise(table.label(column))
        if role is None or role in named or column in taken:
            continue
        if role in columns and role in roles:
            raise InputError(
                f"{table.source}: both {table.name(columns[role])!r} (column {columns[role] + 1}) "
                f"and {table.name(column)!r} (column {column + 1}) could be the {role}. "
                f"Choose with --column {role}=NAME, or remove one."
            )
        columns.setdefault(role, column)
    return columns


def refuse_unknown_roles(named: Mapping[str, str], roles: tuple[str, ...]) -> None:
    if unknown := set(named) - set(roles):
        raise InputError(f"{min(unknown)!r} is not a column role. Roles: {', '.join(roles)}.")


def is_radiocarbon(label: str) -> bool:
    words = _words(label)
    is_calibrated = words & {"cal", "calibrated", "calendar", "calbp"}
    return bool(words & {"uncal", "uncalibrated"}) or (
        bool(words & {"14c", "c14", "radiocarbon"}) and not is_calibrated
    )


def stated_age_unit(label: str) -> str | None:
    words = _words(label)
    if words & {"ka", "kyr", "ky", "kyrs", "kabp", "kyrbp", "calka", "kcal", "kiloyear"}:
        return "ka"
    if "b2k" in words:
        return "b2k"
    if words & {"ce", "ad"} or ({"common", "era"} <= words and "before" not in words):
        return "ce"
    if words & {"bc", "bce"} or {"before", "common"} <= words:
        return "bce"
    return "bp" if words & {"bp", "ybp", "calbp", "yrbp", "calyrbp", "present"} else None


def stated_depth_unit(label: str) -> str | None:
    words = _words(label)
    for unit, stem in (("cm", "centi"), ("mm", "milli"), ("m", "")):
        if words & {unit, *(stem + end for end in ("metre", "meter", "metres", "meters"))}:
            return unit
    return None


def stated_amount_unit(label: str) -> str | None:
    """What is summed over the pieces."""
    plain = _plain(label)
    if found := re.search(r"([mμu])m\W{0,2}2|square (m)illi", plain):
        return "mm²" if "m" in found.groups() else "µm²"
    if re.search(r"area|^char_?a$", plain):
        return "units of area"
    return "pieces" if re.search(r"#|piece|particle|count|number|fragment|\bno\b", plain) else None

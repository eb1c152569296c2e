"""What a column's name says: its role and its unit. To accept a new name, add its words here."""

import functools
import re
from collections.abc import Iterable, Mapping
from typing import Any

from jaxchar.errors import InputError
from jaxchar.options import MEASURES
from jaxchar.records.charcoal_units import SIZE_CLASS, parse_unit, plain, size_class
from jaxchar.records.tables import Recogniser, Table

CHARANALYSIS_ORDER = ("depth_top", "depth_bot", "age_top", "age_bot", "volume", "count")
PLACE_ROLES = (*CHARANALYSIS_ORDER[:5], "depth", "depth_mid", "age", "age_mid", "thickness")
ROLES = (*PLACE_ROLES, "count", "area", "site", "drive", "class", "length", "width")
CHARCOAL_ROLES = (*MEASURES, "charcoal", "no amount")

# A name counts only if it is made wholly of these words, so "age error" is not an age.
_VOCABULARY = {
    "top": "top upper up start from young youngest",
    "bot": "bottom bottoms bott bot btm base basal lower down end to old oldest",
    "mid": "midpoint middle mid centre center average avg",
    "depth": "depths depth position interval range",
    "thickness": "thickness thick",
    "length": "cm mm m cmbs cmblf cmbsf cmcd mbs mblf mbsf mcd",
    "age": "ages age date",
    "year": "years year yrs yr ybp bp kyr ky ka b2k ce ad bce bc",
    "radiocarbon": "radiocarbon uncalibrated uncal 14c c14",
    "volume": "volume vol",
    "capacity": "cm3 cc ml",
    "count": "counts count counted cnt number num no nb nr pieces particles fragments "
    "frags frag n c",
    "charcoal": "macrocharcoal charcoal char quantity amount abundance measurement",
    "area": "areas area surface mm2 um2 a",
    "concentration": "concentration conc con per cm2 g gram",
    "influx": "influx flux accumulation acc rate",
    "filler": "subsample samples sample samp smpl sediment sed composite calibrated calendar cal "
    "total sum of macroscopic macro in the best median mean estimated est original modelled "
    "modeled model analytical analysed analyzed raw wet core below lake floor piece particle sdl "
    "value proj projected",
}
_MEANING = {word: kind for kind, words in _VOCABULARY.items() for word in words.split()}
_WORDS = sorted(_MEANING, key=len, reverse=True)
_BRACKETS = re.compile(r"[(\[].*?[)\]]")
_DATUM = re.compile(
    r"(?:before|prior to|ago\W*(?:from|in)?|relative to|(?<![a-z])(?:pre|b)"
    r"|(?:present|0|zero|datum)\s*(?:=|is|:))"
    r"[\s_.-]*(?:present\W*|coring\W*|collection\W*|sampling\W*)?(?:in |ad|ce)?[\s_.]*"
    r"((?:19|20)\d\d)(?!\d)(?:\s*(?:ad|ce))?"
)
_OWN_DATUM = re.compile(
    r"before[\s_.]*(?:coring|collection|sampling|recovery)"
    r"|(?:bp|since)\W{0,3}(?!1950)(?:19|20)\d\d(?!\d)"
)
_SITE = re.compile(r"(id)?(site|lake|entity|record)(name|id|code)?")
_VOLUME = re.compile(r"(analytical)?(sub)?sample(size|quantity|amount)(cm3|cc|ml)?|cm3|cc|ml")
_CAPACITY = re.compile(r"[(\[]\s*(cm\W{0,2}3|cc|ml|cubic centimet\w+)\s*[)\]]")
_START_OF_UNIT = re.compile(r"/|[\s_](per|[μumc]m\W?[23]|ml|cc|g)(?![a-z])")
_NOT_CHARCOAL = re.compile(
    r"pollen|spore|diatom|carbon|lycopod|marker|exotic|mass|dust|organic|miner|silica|macrofos|needle"
    r"|err|dev|\bs[de]\b|_s[de]\b|bkg|background|thresh|peak|smooth|ratio\b|log|score"
)
_NAMED_MEASURES = {"influx": r"flux|accum|\brate\b", "concentration": r"\bconc", "area": r"\barea"}


@functools.lru_cache(4096)
def squash(name: str) -> str:
    """Lower-case letters and digits, without any bracketed unit."""
    return re.sub(r"[^a-z0-9]", "", _BRACKETS.sub("", plain(name)))


def named_column(table: Table, *names: str) -> int | None:
    """The column with the first of these names, as `squash` writes them."""
    header = [squash(name) for name in table.header]
    return next((header.index(name) for name in names if name in header), None)


def role_among(forms: Mapping[str, str], name: str) -> str | None:
    """The first role whose pattern fits this name, as `squash` writes it."""
    return next((role for role, form in forms.items() if re.fullmatch(form, squash(name))), None)


def _split_words(text: str) -> list[str] | None:
    if not text:
        return []
    for word in _WORDS:
        if text.startswith(word) and (rest := _split_words(text[len(word) :])) is not None:
            return [word, *rest]
    return None


def _words(label: str) -> set[str]:
    """Both as the label spaces them, and as the vocabulary splits its name."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=AD|CE|BC)", " ", label).replace(".", "")
    in_vocabulary = _split_words(squash(label)[:40]) or ()
    return {*re.findall(r"b2k|14c|c14|[a-z]+", plain(spaced)), *in_vocabulary}


@functools.lru_cache(4096)
def sample_role(name: str) -> str | None:
    """One of ROLES or MEASURES, or `radiocarbon`.

    Charcoal of unstated kind is `charcoal`, and a share or a rank of it is `no amount`.
    """
    has_size = size_class(name) is not None
    label = SIZE_CLASS.sub("", plain(name)) if has_size else plain(name)
    label = _OWN_DATUM.sub(" bp ", _DATUM.sub(" bp ", label)).replace("before present", "bp")
    bare = squash(label)
    if _SITE.fullmatch(bare):
        return "site"
    if _VOLUME.fullmatch(bare) and "#" not in label:
        return "volume"
    words = _split_words(bare) if len(bare) <= 40 else None
    if words is None and (unit := _START_OF_UNIT.search(label)) and parse_unit(name).per:
        words = _split_words(squash(label[: unit.start()].replace("#", "count"))[:40])
    kinds = {_MEANING[word] for word in words or ()} - {"filler"}
    if "charcoal" in kinds and parse_unit(name).amount == "mm³":
        kinds.discard("volume")  # Of the charcoal, not of the sediment.
    if "#" in label and parse_unit(name).per and words is not None:
        kinds.add("count")
    if "volume" in kinds or (not kinds - {"capacity"} and _CAPACITY.search(label)):
        return "volume"
    is_bare_class = (
        has_size and words is not None and not kinds and re.search("[a-z<>≥]", plain(name))
    )
    named_measure = {"area", "concentration", "conc", "influx"} & set(words or ())
    if kinds & {"count", "charcoal"} or named_measure or is_bare_class:
        return _charcoal_role(name, label, words or [], kinds)
    if words is None:
        return "volume" if re.search(r"\bvol(ume)?\b", label) and "%" not in label else None
    return _place_role(name, words, kinds)


def role_within(name: str) -> str | None:
    """Of a name with other words in it, such as its lake's: Influx_Dunlin."""
    head, bracket, unit = name.partition("(")
    words = re.findall(r"[A-Z]{2,}(?![a-z])|[^\W\d_][^\W\d_A-Z]*", head)
    if _NOT_CHARCOAL.search(plain(head)):
        return None
    known = [word for word in words if len(word) > 3 and _split_words(word.casefold())]
    return sample_role(f"{' '.join(known)} {bracket}{unit}") if known else None


def sample_roles(table: Table) -> list[str]:
    """Each column's, or '' where it has none."""
    return [sample_role(table.label(column)) or "" for column in range(len(table.header))]


def columns_for(table: Table, *quantities: str) -> list[int]:
    """Those whose roles begin with one of these, as `depth_top` does with `depth`."""
    return [c for c, role in enumerate(sample_roles(table)) if role.startswith(quantities)]


def roles_of(roles: Iterable[Any], *quantities: str) -> list[str]:
    """Those of these quantities, among a mapping's roles or a frame's columns."""
    return [role for role in roles if role.startswith(quantities)]


def _charcoal_role(name: str, label: str, words: list[str], kinds: set[str]) -> str | None:
    labels = {"sample", "smpl", "samp", "core", "lake", "number", "num", "no", "nb", "nr", "n", "c"}
    numbers_something = words and set(words) <= labels | {"piece", "particle"}
    is_place = kinds & {"depth", "age", "top", "bot", "mid", "thickness", "radiocarbon"}
    if is_place or (numbers_something and size_class(name) is None):
        return None
    if "sediment" in words or "sed" in words:  # Such as its accumulation rate.
        return None
    unit = parse_unit(name)
    if unit.fault or unit.per:
        return "no amount" if unit.fault else unit.measure
    for measure, signs in _NAMED_MEASURES.items():
        if measure in kinds or re.search(signs, label):
            return "influx" if measure == "concentration" and "year" in kinds else measure
        if measure == "concentration" and "capacity" in kinds:
            return measure
    if unit.measure == "area":
        return "area"
    if kinds - {"count", "charcoal"}:
        return None
    if "count" in kinds or unit.measure == "count":
        return "count"
    return "influx" if re.search(r"(?<![A-Za-z])CHAR(?![A-Za-z])", name) else "charcoal"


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
    is_below_surface = any(len(word) > 2 and _MEANING[word] == "length" for word in words)
    is_bare_edge = edge and kinds - {"length"} == {edge[1:]}
    if "depth" in kinds or is_below_surface or is_bare_edge or words == ["sample", "cm"]:
        return f"age{edge}" if stated_age_unit(name) else f"depth{edge}"
    return None


def assign_columns(
    table: Table, recognise: Recogniser, named: Mapping[str, str], roles: tuple[str, ...]
) -> dict[str, int]:
    """Each role's column: as `named`, or else by header. Refuses to choose between two."""
    columns = {role: table.find(name) for role, name in named.items()}
    taken = set(columns.values())
    for column in range(len(table.header)):
        role = recognise(table.label(column))
        if role is None or role in named or column in taken:
            continue
        if role in columns and role in roles:
            raise table.refusal(
                f"both {table.name(columns[role])!r} (column {columns[role] + 1}) "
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
    is_measured = words & {"14c", "c14", "radiocarbon"}
    return bool(words & {"uncal", "uncalibrated"} or (is_measured and not is_calibrated))


def has_unstated_datum(label: str) -> bool:
    """Such as "years before coring"; or "BP (2018)", whose year may only be the age model's."""
    return bool(_OWN_DATUM.search(plain(label))) and not _DATUM.search(plain(label))


def stated_age_unit(label: str) -> str | None:
    """Such as `bp` or `ce`; `b2018` for years before 2018, and `kb2018` for thousands of them."""
    words = _words(label)
    is_ka = bool(words & {"ka", "kyr", "ky", "kyrs", "kabp", "kyrbp", "calka", "kcal", "kiloyear"})
    if datum := _DATUM.search(plain(label)):
        if datum[1] != "1950":
            return f"kb{datum[1]}" if is_ka else f"b{datum[1]}"
        return "ka" if is_ka else "bp"
    if is_ka:
        return "kb2000" if "b2k" in words else "ka"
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
        spelt = (stem + end for end in ("metre", "meter", "metres", "meters"))
        if words & {*spelt, *(unit + datum for datum in ("", "bs", "blf", "bsf", "cd"))}:
            return unit
    return None

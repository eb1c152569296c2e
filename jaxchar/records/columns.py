"""What a column's name says: its role and its unit."""

import re
import unicodedata
from collections.abc import Mapping

from jaxchar.errors import InputError
from jaxchar.records.tables import Recogniser, Table

CHARANALYSIS_ORDER = ("depth_top", "depth_bot", "age_top", "age_bot", "volume", "count")
ROLES = (*CHARANALYSIS_ORDER, "depth", "depth_mid", "age", "age_mid")
AGE_UNITS = ("bp", "ka", "b2k", "ce")

# A name counts only if it is made wholly of these words, so "age error" is not an age.
_VOCABULARY = {
    "top": "top upper start from young youngest",
    "bot": "bottom bottoms bott bot btm base basal lower end to old oldest",
    "mid": "midpoint middle mid centre center",
    "depth": "depths depth position",
    "length": "cm mm m",
    "age": "ages age date",
    "year": "years year yrs yr ybp bp kyr ky ka b2k ce ad",
    "volume": "volume vol",
    "capacity": "cm3 cc ml",
    "count": "counts count cnt number num pieces particles fragments n c",
    "charcoal": "macrocharcoal charcoal char",
    "derived": "concentration conc con area areas mm2 cm2 influx flux accumulation acc rate per a",
    "filler": "samples sample smpl sediment sed composite calibrated calendar cal total of macro "
    "in the best median mean",
}
_MEANING = {word: kind for kind, words in _VOCABULARY.items() for word in words.split()}
_WORDS = sorted(_MEANING, key=len, reverse=True)
_BRACKETS = re.compile(r"[(\[].*?[)\]]")
_NOT_A_COUNT = re.compile(r"mm\^?2|cm\W*[23]|/|\bper\b|yr\W*1|\bconc|\barea|flux|\brate\b")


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


def sample_role(name: str) -> str | None:
    """One of ROLES; 'charcoal' for an amount of unstated kind; 'derived' for areas and rates."""
    words = _split_words(squash(name)) if len(squash(name)) <= 40 else None
    kinds = {_MEANING[word] for word in words or ()} - {"filler"}
    edge = next((f"_{edge}" for edge in ("top", "bot", "mid") if edge in kinds), "")
    if kinds & {"count", "charcoal"} or "area" in (words or ()):
        if "volume" in kinds:
            return "volume"
        if kinds & {"derived", "capacity"} or _NOT_A_COUNT.search(_plain(name)):
            return "derived"
        if kinds - {"count", "charcoal"} or _numbers_samples(words or []):
            return None
        if "count" in kinds or "#" in name[1:]:
            return "count"
        return "derived" if _BRACKETS.sub("", name).strip() == "CHAR" else "charcoal"
    if "derived" in kinds:
        return "derived" if {"concentration", "conc", "influx"} & set(words or ()) else None
    if "volume" in kinds:
        return "volume"
    if "depth" in kinds and kinds & {"age", "year"}:
        return None
    if "age" in kinds or (
        "year" in kinds and (edge or "year" in squash(name) or len(words or ()) > 1)
    ):
        return f"age{edge}"
    if "depth" in kinds or (edge and kinds - {"length"} == {edge[1:]}):
        return f"age{edge}" if stated_age_unit(name) else f"depth{edge}"
    return None


def _numbers_samples(words: list[str]) -> bool:
    """Such as 'sample number', or a bare 'n'."""
    labels = {"sample", "smpl", "number", "num", "n", "c"}
    return set(words) <= labels


def assign_columns(
    table: Table, recognise: Recogniser, named: Mapping[str, str], roles: tuple[str, ...]
) -> dict[str, int]:
    """Each role's column: as `named`, or else by header. Refuses to choose between two."""
    if unknown := set(named) - set(roles):
        raise InputError(f"{min(unknown)!r} is not a column role. Roles: {', '.join(roles)}.")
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


def stated_age_unit(label: str) -> str | None:
    words = set(re.findall(r"b2k|[a-z]+", _plain(label).replace(".", "")))
    words |= set(_split_words(squash(label)[:40]) or ())
    if words & {"ka", "kyr", "ky", "kyrs", "kabp", "kyrbp", "calka", "kcal"}:
        return "ka"
    if "b2k" in words:
        return "b2k"
    if words & {"ce", "ad"}:
        return "ce"
    return "bp" if words & {"bp", "ybp", "calbp", "yrbp", "calyrbp"} else None


def centimetres_per_unit(label: str) -> float:
    words = set(re.findall(r"[a-z]+", _plain(label))) | set(_split_words(squash(label)[:40]) or ())
    if "cm" in words:
        return 1.0
    return 0.1 if "mm" in words else 100.0 if words & {"m", "metres", "meters"} else 1.0

"""How to declare an option, once: its Python argument, flag, check and help all follow."""

import dataclasses
import inspect
import math
import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, ClassVar, NamedTuple, TypeVar

from jaxchar.errors import InputError

Check = Callable[[str, Any], Any]
"""From an option's name and the value given, to a plain value."""
Group = TypeVar("Group", bound="Options")
Documented = TypeVar("Documented", bound=Callable[..., Any])

_LARGEST = 1e30


class Option(NamedTuple):
    """`form` is for argparse. It may hold the `flag` and its `help`, where those differ."""

    help: str
    check: Check
    default: Any
    form: Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Options:
    """A group of options, which stand under its `title` in the help. None is "not given"."""

    title: ClassVar[str]

    def __post_init__(self) -> None:
        check_fields(self)


def option(help: str, check: Check, default: Any = None, /, **form: Any) -> Any:
    """A field of a dataclass. The other kinds are made of this one."""
    declaration = Option(help, check, default, form)
    return dataclasses.field(default=default, metadata={"option": declaration})


def as_given(name: str, value: Any) -> Any:
    """The check of what is checked only as it is read, such as a file or a DataFrame."""
    return value


def _is_true(name: str, value: Any) -> bool:
    if value not in (True, False, None):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def switch(help: str, **form: Any) -> Any:
    return option(help, _is_true, False, **{"action": "store_true", **form})


def included(what: str, *, flag: str, default: bool = True) -> Any:
    """Its flag leaves `what` out."""
    form = {"action": "store_false", "flag": flag, "help": f"leave out {what}"}
    return option(f"include {what}", _is_true, default, **form)


def choice(
    help: str, choices: Sequence[str], *, default: str | None = None, numbered: bool = False
) -> Any:
    """If they are `numbered`, each also goes by its place, from 1."""
    by_number = {str(place): name for place, name in enumerate(choices, 1) if numbered}

    def named(value: Any) -> Any:
        return by_number.get(str(value), value)

    def check(name: str, value: Any) -> str:
        if named(value) not in choices:
            raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
        return str(named(value))

    return option(help, check, default, choices=choices, type=named)


def file(help: str, *, metavar: str = "FILE") -> Any:
    def check(name: str, value: Any) -> str:
        if not isinstance(value, str | os.PathLike):
            raise InputError(f"{name} must be a file's name, not {value!r}.")
        return os.fspath(value)

    return option(help, check, metavar=metavar)


def _as_text(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike | Integral):
        raise InputError(f"{name} must be text, not {value!r}.")
    return str(value)


def text(help: str, *, metavar: str = "NAME") -> Any:
    return option(help, _as_text, metavar=metavar)


def texts(help: str, *, metavar: str = "NAME", one_each: bool = False) -> Any:
    """One or several. Their flag may be given again, and with `one_each` must be."""

    def check(name: str, value: Any) -> tuple[str, ...]:
        values = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
        return tuple(_as_text(name, item) for item in values)

    form = {"action": "append"} if one_each else {"action": "extend", "nargs": "+"}
    return option(help, check, metavar=metavar, **form)


def roles(help: str, *, flag: str) -> Any:
    """Columns by their roles: a mapping in Python, and ROLE=NAME for each on the command line."""

    def check(name: str, value: Any) -> dict[str, str]:
        if isinstance(value, Mapping):
            return dict(value)
        pairs = [str(given).partition("=") for given in value]
        if not all(equals for _, equals, _ in pairs):
            raise InputError(f"{flag} takes ROLE=NAME, as in count=char_c, not {value!r}.")
        return {role.strip().casefold(): column for role, _, column in pairs}

    return option(help, check, flag=flag, action="append", metavar="ROLE=NAME")


def whole(help: str, *, low: int, high: int, default: int | None = None) -> Any:
    def check(name: str, value: Any) -> int:
        if not isinstance(value, Integral) or not low <= int(value) <= high:
            raise InputError(
                f"{name} must be a whole number from {low} to the limit of {high:,}, not {value!r}."
            )
        return int(value)

    return option(help, check, default, type=int, metavar="N")


def number(
    help: str,
    *,
    metavar: str = "X",
    above: float = 0,
    low: float | None = None,
    high: float = _LARGEST,
    default: float | None = None,
) -> Any:
    """It lies `above` a bound or, if `low` is given, is at least that."""
    least = f"above {above:g}" if low is None else f"at least {low:g}"
    bounds = least if high >= _LARGEST else f"{least} and at most {high:g}"

    def check(name: str, value: Any) -> float:
        given = float(value) if isinstance(value, Real) else math.nan
        if not (above < given <= high if low is None else low <= given <= high):
            raise InputError(f"{name} must be a number {bounds}, not {value!r}.")
        return given

    return option(help, check, default, type=float, metavar=metavar)


def numbers(
    help: str,
    *,
    metavar: str | tuple[str, ...],
    signed: bool = False,
    rising: bool = False,
    default: Any = None,
) -> Any:
    """Positive unless `signed`. If `metavar` is a tuple, there is one for each of its names."""
    count = len(metavar) if isinstance(metavar, tuple) else None
    least, kind = (-_LARGEST, "finite") if signed else (1 / _LARGEST, "positive, finite")

    def check(name: str, value: Any) -> tuple[float, ...]:
        try:
            values = tuple(map(float, value))
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a list of numbers, not {value!r}.") from None
        if not values or not all(least <= given <= _LARGEST for given in values):
            raise InputError(f"{name} must hold {kind} numbers, not {value!r}.")
        if count and len(values) != count:
            raise InputError(f"{name} must be {count} numbers, not {value!r}.")
        if rising and values[0] >= values[1]:
            raise InputError(
                f"{name}: the first number must be less than the second, in {value!r}."
            )
        return values

    return option(help, check, default, type=float, nargs=count or "+", metavar=metavar)


def declared(group: Any, names: Collection[str] | None = None) -> dict[str, Option]:
    """A dataclass's options by name; or only those of these `names`."""
    return {
        field.name: field.metadata["option"]
        for field in dataclasses.fields(group)
        if field.metadata and (names is None or field.name in names)
    }


def check_fields(group: Any) -> None:
    for name, declaration in declared(group).items():
        value = getattr(group, name)
        if getattr(value, "ndim", None) == 0:  # A number of NumPy's or JAX's.
            value = value.item()
        if value is not None or declaration.default is not None:
            object.__setattr__(group, name, declaration.check(name, value))


def take(
    group: type[Group], options: dict[str, Any], names: Collection[str] | None = None
) -> Group:
    """The group's options, or those of these `names`. They are removed from `options`."""
    return group(**{name: options.pop(name) for name in declared(group, names) if name in options})


def as_json(group: Any) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, tuple):
            return list(value)
        return "inf" if value == math.inf else value

    return {name: plain(getattr(group, name)) for name in declared(group)}


def given(group: Options) -> dict[str, Any]:
    """Those that are set, as JSON would hold them."""
    return {name: value for name, value in as_json(group).items() if value is not None}


def documented(options: Mapping[str, Option]) -> Callable[[Documented], Documented]:
    """Shows these options in the docstring, and in the signature before its `**options`."""

    def decorate(target: Any) -> Any:
        heading = "Attributes" if inspect.isclass(target) else "Args"
        lines = [f"    {name}: {option.help}" for name, option in options.items()]
        prose, _, arguments = inspect.cleandoc(target.__doc__).partition(f"\n\n{heading}:\n")
        target.__doc__ = "\n".join([prose, "", f"{heading}:", *lines, arguments])
        if inspect.isfunction(target):
            signature = inspect.signature(target)
            *named, rest = signature.parameters.values()
            added = [
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option.default)
                for name, option in options.items()
                if name not in signature.parameters
            ]
            target.__dict__["__signature__"] = signature.replace(parameters=[*named, *added, rest])
        return target

    return decorate

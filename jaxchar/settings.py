"""Every method's options in one flat class, which is made from the registry."""

from dataclasses import field, fields, make_dataclass
from typing import Any

from jaxchar.methods import DEFAULT, METHODS, configured, declared_options
from jaxchar.options import as_json

_ABOUT = "Options of `fit` and `fit_network`. None leaves the choice to the record and the preset."


def _check(self: Any) -> None:
    method = configured(self.model, vars(self))
    for own in fields(method):
        object.__setattr__(self, own.name, getattr(method, own.name))


def describe(self: Any) -> dict[str, Any]:
    """As JSON would hold them."""
    return as_json(self)


def settings_class() -> Any:
    declared = declared_options()
    defaults = {"model": DEFAULT} | {name: option.default for name, option in declared.items()}
    helps = {"model": ", ".join(METHODS)} | {name: o.flag["help"] for name, o in declared.items()}
    names = list(defaults)
    made = make_dataclass(
        "Settings",
        [(name, Any, field(default=defaults[name])) for name in names],
        namespace={"__post_init__": _check, "describe": describe},
        frozen=True,
        kw_only=True,
    )
    made.__module__ = __name__
    made.__doc__ = f"{_ABOUT}\n\nAttributes:" + "".join(f"\n    {n}: {helps[n]}" for n in names)
    return made


Settings = settings_class()

"""The ways to find fires, and their registry. `Settings` holds the options of them all."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxchar.errors import InputError
from jaxchar.methods.base import Detection, Detector, Method
from jaxchar.methods.base import Network as Network
from jaxchar.methods.peaks import PeaksMethod
from jaxchar.methods.pulses import PulsesMethod
from jaxchar.methods.spline import SplineMethod
from jaxchar.options.kinds import Option, as_given, as_json, declared, documented

METHODS: dict[str, type[Method]] = {
    method.model: method for method in (SplineMethod, PeaksMethod, PulsesMethod)
}
DEFAULT = SplineMethod.model
# A detector may be named "peaks", which is what most of them find.
_NOT_FOR_DETECTORS = (PulsesMethod.model, SplineMethod.model)


def configured(model: str | Detector, options: Mapping[str, Any]) -> Method:
    """The method with its own among these options. It is an error to set another's."""
    kind: type[Method]
    extra: dict[str, Any]
    if isinstance(model, Detector):
        if model.name in _NOT_FOR_DETECTORS:
            raise InputError(f"{model.name!r} is one of jaxchar's models. Rename the detector.")
        kind, name, extra = Detection, model.name, {"detector": model}
    elif isinstance(model, str) and model in METHODS:
        kind, name, extra = METHODS[model], model, {}
    else:
        raise InputError(f"model must be one of {', '.join(METHODS)}, not {model!r}.")
    accepted = {key: options[key] for key in declared(kind, options)}
    for key, option in declared_options().items():
        value = options.get(key)
        is_set = value is not None and (option.default is None or value != option.default)
        if is_set and key not in accepted:
            able = " or the ".join(_declarations(key))
            raise InputError(f"{key} applies to the {able} model, not to model {name}.")
    return kind(**accepted, **extra)


def require(method: Method, argument: str) -> None:
    """Refuse an argument of `fit` or `fit_network` that this method cannot use."""
    if argument not in method.takes:
        able = " or the ".join(name for name, kind in METHODS.items() if argument in kind.takes)
        raise InputError(f"{argument} applies to the {able} model, not to model {method.model}.")


def named(settings: Mapping[str, Any]) -> type[Method]:
    """The method that saved settings describe."""
    return Detection if "detector" in settings else METHODS.get(settings["model"], Detection)


def model_option() -> Option:
    advice = "; ".join(f"{name}: {method.advice}" for name, method in METHODS.items())
    return Option(advice, as_given, DEFAULT, {"choices": list(METHODS), "metavar": "MODEL"})


def _declarations(name: str) -> dict[str, Option]:
    each = {model: declared(kind, [name]) for model, kind in METHODS.items()}
    return {model: options[name] for model, options in each.items() if options}


def declared_options() -> dict[str, Option]:
    """Every method's, by name. Methods may share a name, each with its own check and meaning."""
    options: dict[str, Option] = {}
    for kind in METHODS.values():
        for name, option in declared(kind).items():
            if options.setdefault(name, option) is not option:
                helps = [f"For {model}, {its.help}" for model, its in _declarations(name).items()]
                options[name] = option._replace(help=". ".join(helps))
    return options


def _check_settings(settings: Any) -> None:
    method = configured(settings.model, vars(settings))
    vars(settings).update({name: getattr(method, name) for name in declared(method)})


def _describe(self: Any) -> dict[str, Any]:
    """As JSON would hold them."""
    return as_json(self)


def settings_class() -> Any:
    options = {"model": model_option()} | declared_options()
    fields = [
        (name, Any, dataclasses.field(default=option.default, metadata={"option": option}))
        for name, option in options.items()
    ]
    about = "Options of `fit` and `fit_network`. None leaves the choice to the record and preset."
    members = {"__doc__": about, "__post_init__": _check_settings, "describe": _describe}
    made = dataclasses.make_dataclass(
        "Settings", fields, namespace=members, frozen=True, kw_only=True
    )
    made.__module__ = __name__
    return documented(options)(made)


Settings = settings_class()

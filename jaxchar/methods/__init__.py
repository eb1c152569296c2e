"""The registry of methods. Nothing outside this folder names one."""

from collections.abc import Mapping
from dataclasses import Field, fields
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxchar.errors import InputError
from jaxchar.methods.base import Method
from jaxchar.methods.base import Network as Network
from jaxchar.methods.detector import Detection, Detector
from jaxchar.methods.peaks import PeaksMethod
from jaxchar.methods.pulses import PulsesMethod
from jaxchar.methods.spline import SplineMethod
from jaxchar.options import Options

if TYPE_CHECKING:
    from jaxchar.history.findings import Findings
    from jaxchar.presentation.presenter import Presenter

METHODS: dict[str, type[Method]] = {
    method.model: method for method in (PulsesMethod, PeaksMethod, SplineMethod)
}
DEFAULT, RECOMMENDED = SplineMethod.model, PulsesMethod.model
WHICH_MODEL_RAN = (
    "No --model was given, so the paper's spline model ran. Choose --model pulses unless you need "
    "the published method: it is quicker, and gives each peak a probability."
)
# A detector could always take any other name, and so may share one with a later method.
_NOT_FOR_DETECTORS = (PulsesMethod.model, SplineMethod.model)


class Declared(NamedTuple):
    """An option, as `--help` shows it under the `title` of its group. `flag` is for argparse."""

    group: type[Options] | None
    title: str
    default: Any
    flag: Mapping[str, Any]


def configured(model: str | Detector, options: Mapping[str, Any]) -> Method:
    """The method with its own among these options. It is an error to set another's."""
    kind: type[Method]
    if isinstance(model, Detector):
        if model.name in _NOT_FOR_DETECTORS:
            raise InputError(f"{model.name!r} is one of jaxchar's models. Rename the detector.")
        kind, name, options = Detection, model.name, {**options, "detector": model}
    elif isinstance(model, str) and model in METHODS:
        kind, name = METHODS[model], model
    else:
        raise InputError(f"model must be one of {', '.join(METHODS)}, not {model!r}.")
    own = {field.name for field in fields(kind)}
    for key, option in declared_options().items():
        is_foreign = key not in own
        value = options.get(key)
        if is_foreign and value is not None and (option.default is None or value != option.default):
            able = " or the ".join(_methods_with(key))
            raise InputError(f"{key} applies to the {able} model, not to model {name}.")
    return kind(**{key: value for key, value in options.items() if key in own})


def _methods_with(option: str) -> dict[str, Field]:
    return {
        name: field
        for name, kind in METHODS.items()
        for field in fields(kind)
        if field.name == option
    }


def require(method: Method, argument: str, subject: str = "") -> None:
    """Refuse an argument of `fit` or `fit_network` that this method cannot use."""
    if argument not in method.takes:
        able = " or the ".join(name for name, kind in METHODS.items() if argument in kind.takes)
        raise InputError(
            f"{subject or argument} applies to the {able} model, not to model {method.model}."
        )


def declared_options() -> dict[str, Declared]:
    """Every method's options, by name. The common ones come first."""
    kinds = [*Method.__mro__, *(kind for method in METHODS.values() for kind in method.__mro__)]
    found: dict[str, Declared] = {}
    for kind in (kind for kind in dict.fromkeys(kinds) if issubclass(kind, Options)):
        for field in (field for field in fields(kind) if field.name in vars(kind)):
            own = Declared(kind, kind.title, field.default, field.metadata["flag"])
            found[field.name] = _shared(field.name) if field.name in found else own
    return found


def _shared(option: str) -> Declared:
    """One flag for a name that several methods declare. Each keeps its own check and meaning."""
    owners = _methods_with(option)
    flags = {name: field.metadata["flag"] for name, field in owners.items()}
    if len({(f.default, *map(flags[n].get, ("type", "nargs"))) for n, f in owners.items()}) > 1:
        raise TypeError(f"{', '.join(owners)} must give {option} one default, type and length.")
    flag = flags[next(iter(flags))] | {
        "help": ". ".join(f"For {name}, {own['help']}" for name, own in flags.items())
    }
    if "choices" in flag:
        flag["choices"] = list(dict.fromkeys(c for own in flags.values() for c in own["choices"]))
    return Declared(None, f"--model {' or '.join(owners)}", owners.popitem()[1].default, flag)


def named(settings: Mapping[str, Any]) -> type[Method]:
    """The method that saved settings describe."""
    return Detection if "detector" in settings else METHODS.get(settings["model"], Detection)


def presenter_of(result: "Findings") -> "Presenter":
    return named(result.run["settings"]).presenter(result)

"""The registry of methods. Nothing outside this folder names one."""

from collections.abc import Mapping
from dataclasses import Field, fields
from typing import TYPE_CHECKING, Any

from jaxchar.errors import InputError
from jaxchar.methods.base import Method
from jaxchar.methods.base import Network as Network
from jaxchar.methods.detector import Detection, Detector
from jaxchar.methods.events import EventsMethod
from jaxchar.methods.pulses import PulsesMethod
from jaxchar.methods.spline import SplineMethod
from jaxchar.options import Options

if TYPE_CHECKING:
    from jaxchar.history.findings import Findings
    from jaxchar.presentation.presenter import Presenter

METHODS: dict[str, type[Method]] = {
    method.model: method for method in (PulsesMethod, SplineMethod, EventsMethod)
}
DEFAULT, RECOMMENDED = SplineMethod.model, PulsesMethod.model
WHICH_MODEL_RAN = (
    "No --model was given, so the paper's spline model ran. Choose --model pulses unless you need "
    "the published method: it is quicker, and gives each peak a probability."
)


def configured(model: str | Detector, options: Mapping[str, Any]) -> Method:
    """The method with its own among these options. It is an error to set another's."""
    kind: type[Method]
    if isinstance(model, Detector):
        if model.name in METHODS:
            raise InputError(f"{model.name!r} is one of jaxchar's models. Rename the detector.")
        kind, name, options = Detection, model.name, {**options, "detector": model}
    elif isinstance(model, str) and model in METHODS:
        kind, name = METHODS[model], model
    else:
        raise InputError(f"model must be one of {', '.join(METHODS)}, not {model!r}.")
    own = {field.name for field in fields(kind)}
    for other in METHODS.values():
        for field in fields(other):
            is_set = field.default is None and options.get(field.name) is not None
            if is_set and field.name not in own:
                raise InputError(
                    f"{field.name} applies to the {other.model} model, not to model {name}."
                )
    return kind(**{key: value for key, value in options.items() if key in own})


def require(method: Method, argument: str) -> None:
    """Refuse an argument of `fit` or `fit_network` that this method cannot use."""
    if argument not in method.takes:
        able = " or the ".join(name for name, kind in METHODS.items() if argument in kind.takes)
        subject = "A network" if argument == "sites" else argument
        raise InputError(f"{subject} applies to the {able} model, not to model {method.model}.")


def option_groups() -> dict[type[Options], list[Field]]:
    """Every method's options, by the class that declares them. The common ones come first."""
    kinds = [*Method.__mro__, *(kind for method in METHODS.values() for kind in method.__mro__)]
    groups = {
        kind: [field for field in fields(kind) if field.name in vars(kind)]
        for kind in kinds
        if issubclass(kind, Options)
    }
    return {kind: own for kind, own in groups.items() if own}


def named(model: str) -> type[Method]:
    """Of saved results. A name that is not ours is that of a user's detector."""
    return METHODS.get(model, Detection)


def presenter_of(result: "Findings") -> "Presenter":
    return named(result.run["settings"]["model"]).presenter(result)

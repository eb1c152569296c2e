"""Bayesian fire history from charcoal counted in lake sediments.

Names load on first use, so importing jaxchar imports no JAX and changes none of its settings.

Common arguments:
    path: A text table or an Excel workbook.
    sheet: The workbook's sheet, in any letter case.
    encoding: The text's encoding, such as `cp1250`.
    decimal: `point` or `comma`.
    age_unit: `bp`, `ka`, `b2k`, `ce` or `bce`, if the header does not say.
    depth_unit: `cm`, `mm` or `m`, if the header does not say.
    folder: A folder of results.
    overwrite: Replace earlier results; never your own files.
    report: Write the figures, the workbook and report.html.
    log_axis: Draw CHAR on a log axis.
    draws: Include the posterior draws.
    options: As for `read_record`.
"""

from typing import TYPE_CHECKING

from jaxchar.exports import on_first_use
from jaxchar.version import __version__ as __version__

if TYPE_CHECKING:
    from jaxchar.api import Result, compare, composite, fit, fit_network, load, merge
    from jaxchar.errors import InputError
    from jaxchar.methods import Detector, Settings
    from jaxchar.records import Record, Site, read_age_model, read_record, read_records, read_sites

__all__ = [
    "Detector",
    "InputError",
    "Record",
    "Result",
    "Settings",
    "Site",
    "compare",
    "composite",
    "fit",
    "fit_network",
    "load",
    "merge",
    "read_age_model",
    "read_record",
    "read_records",
    "read_sites",
]

_HOMES = {
    "api": ("Result", "compare", "composite", "fit", "fit_network", "load", "merge"),
    "errors": ("InputError",),
    "methods": ("Detector", "Settings"),
    "records": ("Record", "Site", "read_age_model", "read_record", "read_records", "read_sites"),
}
_PUBLIC_MODULES = ("model", "sampling", "study", "simulation", "output")
__getattr__ = on_first_use(__name__, _HOMES, _PUBLIC_MODULES)


def __dir__() -> list[str]:
    return sorted({*__all__, *_PUBLIC_MODULES, "__version__"})

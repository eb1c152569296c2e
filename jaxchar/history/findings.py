"""What an analysis returns: tables, draws and a description of the run."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jaxchar.history.fires import EpisodeDraws
from jaxchar.history.return_intervals import FRI_COLUMNS
from jaxchar.sampling.session import Session
from jaxchar.version import __version__

FLAG = {"flag_meanings": "false true"}

FORMAT_VERSION = 3
LAKE_TABLES = (
    "summary",
    "intervals",
    "fires",
    "thresholds",
    "penalties",
    "frequency",
    "zones",
    "zone_comparisons",
    "distributions",
    "survival",
    "return_intervals",
    "zone_fits",
    "changes",
    "charcoal_changes",
    "trend",
)
NETWORK_TABLES = (
    "region",
    "coordinates",
    "burning",
    "composite",
    "synchrony",
    "regional_frequency",
    "regional_charcoal",
    "regional_changes",
)
# Every result has these two tables, though they are empty unless its method has such choices.
THRESHOLD_COLUMNS = ["threshold", "mean_n_fires", *FRI_COLUMNS, "cv", "fri_mle", "tied", "chosen"]
PENALTY_COLUMNS = [
    "sigma2_b",
    "sigma2_f",
    "loss",
    "loss_mcse",
    "wild_share",
    "capped_loss",
    "tied",
    "chosen",
    "mean_fri",
    "sweeps",
    "passed_over",
]
_PACKAGES = ("jax", "jaxlib", "equinox", "numpy", "scipy", "pandas", "xarray")

_version = functools.cache(metadata.version)

Posterior = dict[str, tuple[tuple[str, ...], np.ndarray]]
"""Draws by name, each with its axes after chain and draw."""


def for_arviz(draws: xr.Dataset) -> xr.Dataset:
    """Flags become bytes, and `age` an axis of its own.

    ArviZ 1 takes no boolean variable, and no coordinate that only some variables have. Programs
    rely on ours having both, so ArviZ alone is shown this plainer form.
    """
    plain = xr.Dataset(draws.data_vars, draws.coords, draws.attrs)
    for name, values in draws.data_vars.items():
        if values.dtype == bool:
            plain[name] = values.astype("int8").assign_attrs(FLAG)
    if "age" in plain.coords and plain["age"].dims == ("sample",):
        plain = plain.drop_vars("age").assign_coords(age=plain["age"].to_numpy())
    return plain


class _Group(xr.Dataset):
    __slots__ = ()

    @property
    def azstats(self) -> Any:
        """The accessor through which ArviZ 1 takes its statistics."""
        return for_arviz(self).azstats


class DrawsTree(xr.DataTree):
    __slots__ = ()

    def to_dataset(self, *arguments: Any, **options: Any) -> xr.Dataset:
        group = super().to_dataset(*arguments, **options)
        group.__class__ = _Group
        return group


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """Tables by name, for all records; each record's draws; and the contents of run.json."""

    tables: dict[str, pd.DataFrame]
    draws: dict[str, xr.DataTree]
    run: dict[str, Any]
    network_draws: xr.DataTree | None = None
    draw_marks: dict[str, str] = field(default_factory=dict, kw_only=True)  # Set by loading.


@dataclass(frozen=True, eq=False, repr=False)
class Fitted(Findings):
    """Fresh from a method, with each record's draws of episodes, which are not saved."""

    episodes: dict[str, EpisodeDraws] = field(default_factory=dict)


class NetworkFit(NamedTuple):
    """Each lake's findings before they are pooled; and from a joint model, what it adds to them.

    `about` goes into run.json. `scalars` are draws of regional quantities, for the table `region`.
    """

    lakes: Sequence[Fitted]
    about: Mapping[str, Any] = {}
    scalars: Mapping[str, np.ndarray] = {}
    posterior: Mapping[str, Any] = {}
    log_likelihood: np.ndarray | None = None
    tables: Mapping[str, pd.DataFrame] = {}


def is_a_fit(run: Mapping[str, Any]) -> bool:
    """Of one method. Other results state their `kind`, and have no model in their settings."""
    return "kind" not in run


def versions() -> dict[str, str]:
    return {"jaxchar": __version__, **{name: _version(name) for name in _PACKAGES}}


def describe_run(session: Session, records: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "versions": versions(),
        "device": session.executor.describe(),
        "seed": session.settings.seed,
        "settings": session.settings.describe(),
        "records": dict(records),
        "failures": [],
    }


def is_whole(run: Mapping[str, Any]) -> bool:
    """Whether no time limit cut the run short."""
    records = run.get("records", {}).values()
    return not ("not_begun" in run or any("out_of_time" in about for about in records))


def stacked(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Empty ones are left out, since they would change the columns' types."""
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def combine(parts: Sequence[Findings]) -> Findings:
    """Several records' findings as one."""
    names = dict.fromkeys(name for part in parts for name in part.tables)
    tables = {name: stacked([p.tables[name] for p in parts if name in p.tables]) for name in names}
    records = {name: about for part in parts for name, about in part.run["records"].items()}
    draws = {name: tree for part in parts for name, tree in part.draws.items()}
    return Findings(tables, draws, parts[0].run | {"records": records})


def draws_tree(
    posterior: Posterior,
    log_likelihood: np.ndarray | None,
    coords: Mapping[str, Any],
    **groups: xr.Dataset,
) -> xr.DataTree:
    """ArviZ's layout."""
    leading = ("chain", "draw")
    variables = {name: ((*leading, *axes), values) for name, (axes, values) in posterior.items()}
    drawn = xr.Dataset(variables, dict(coords))
    index = {axis: np.arange(drawn.sizes[axis]) for axis in leading}
    if log_likelihood is not None:
        stats = {"relative_log_likelihood": (leading, log_likelihood)}
        groups = {"sample_stats": xr.Dataset(stats, index), **groups}
    return DrawsTree.from_dict({"posterior": drawn.assign_coords(index), **groups})

"""Draws in ArviZ's layout, which every version of ArviZ can summarise.

ArviZ 1 takes no boolean variable, and no coordinate that only some variables have. Programs rely on
ours having both, so ArviZ alone is shown the plainer form.
"""

from typing import Any

import xarray as xr

FLAG = {"flag_meanings": "false true"}


def for_arviz(draws: xr.Dataset) -> xr.Dataset:
    """Flags become bytes, and `age` an axis of its own."""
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

"""Draws as NetCDF files, in the form that ArviZ needs. Reading restores their own."""

import threading
from pathlib import Path

import xarray as xr

from jaxchar.history.draws import FLAG, DrawsTree, for_arviz

_USING_HDF5 = threading.Lock()


def write_draws(tree: xr.DataTree, file: Path) -> None:
    tree = tree.copy()
    tree["posterior"].dataset = for_arviz(tree["posterior"].to_dataset().drop_encoding())
    with _USING_HDF5:  # Through memory, since HDF5 does not survive a full disk.
        data = tree.to_netcdf(engine="h5netcdf")
    file.write_bytes(data)


def read_draws(file: Path) -> xr.DataTree:
    with _USING_HDF5, xr.open_datatree(file, engine="h5netcdf") as opened:
        tree = opened.load()
    posterior = tree["posterior"].to_dataset()
    for name, draws in posterior.data_vars.items():
        if draws.attrs == FLAG:
            posterior[name] = draws.astype(bool, keep_attrs=False).drop_encoding()
    if {"age", "sample"} <= set(posterior.dims):
        ages = posterior["age"].to_numpy()
        posterior = posterior.drop_vars("age").assign_coords(age=("sample", ages))
    tree["posterior"].dataset = posterior
    return DrawsTree.from_dict(tree.to_dict())

"""Fit and test every cell of a chunked grid of time series. Needs xarray and the dask extra."""

import warnings

import numpy as np
import xarray as xr

import logistic_family as lf

rng = np.random.default_rng(0)
values = rng.logistic(15, 2, (120, 8, 10))
values[:, 4:] = rng.gumbel(15, 3, (120, 4, 10))  # the northern half is skewed
values[rng.random(values.shape) < 0.01] = np.nan  # gaps
values[:, 0, :2] = np.nan  # empty cells
grid = xr.DataArray(values, dims=("time", "lat", "lon")).chunk(time=-1, lat=4, lon=5)


def fit_and_test(block):
    """Time is the last axis. Each chunk is one batch, and its empty cells come back as NaN."""
    test = lf.logisticness_test(block, axis=-1, nan_policy="omit")
    return *test.fit.params, test.pvalue


loc, scale, pvalue = xr.apply_ufunc(
    fit_and_test,
    grid,
    input_core_dims=[["time"]],
    output_core_dims=[[], [], []],
    dask="parallelized",
    output_dtypes=[float] * 3,
)
with warnings.catch_warnings():
    warnings.simplefilter("ignore", lf.ConvergenceWarning)  # it reports the empty cells
    result = xr.Dataset({"loc": loc, "scale": scale, "pvalue": pvalue}).compute()

print(f"{int(result.pvalue.isnull().sum())} cells are empty.")
for name, half in {
    "south": result.isel(lat=slice(4)),
    "north": result.isel(lat=slice(4, 8)),
}.items():
    rejected, tested = int((half.pvalue < 0.05).sum()), int(half.pvalue.count())
    print(f"{name}: {rejected} of {tested} reject the logistic")

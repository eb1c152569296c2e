"""The pulses model's parameters by maximum likelihood over many cores, each with its own scatter.

Usage: python scripts/pool_pulse_parameters.py RECORD...
"""

import sys

import jax
import numpy as np
from scipy import optimize

import jaxchar
from jaxchar.methods.pulses.filtering import slice_record
from jaxchar.model import PulseParameters, pulses_log_likelihood

POOLED = PulseParameters._fields.index("patch_mm")


@jax.jit
@jax.value_and_grad
def log_likelihood(logs, model):
    return pulses_log_likelihood(model, PulseParameters(*jax.numpy.exp(logs)))


def pool(records):
    """The pooled parameters, with the median of the records' scatters; and those scatters."""
    models = [slice_record(record).model for record in records]

    def loss(logs):
        fits = [
            log_likelihood(np.r_[logs[:POOLED], patch], model)
            for patch, model in zip(logs[POOLED:], models, strict=True)
        ]
        values, gradients = zip(*fits, strict=True)
        gradients = np.array(gradients, float)
        return -float(sum(values)), -np.r_[gradients[:, :POOLED].sum(axis=0), gradients[:, -1]]

    start = np.log(PulseParameters())
    start = np.r_[start[:POOLED], np.full(len(models), start[POOLED])]
    options = {"ftol": 1e-6}
    best = np.exp(optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x)
    return PulseParameters(*best[:POOLED], np.median(best[POOLED:])), best[POOLED:]


if __name__ == "__main__":
    parameters, patches = pool([jaxchar.read_record(path) for path in sys.argv[1:]])
    for name, value in parameters._asdict().items():
        print(f"{name} = {value:.3g}")
    print(f"sd of the records' log patch_mm = {np.log(patches).std():.2g}")

"""Networks whose backgrounds are drawn from the spatial model, on the Yukon Flats coordinates."""

import numpy as np

import jaxchar
from scripts import paper_simulations as simulations


def _background_error(result, true):
    fitted = result.intervals.groupby("record")["background"]
    errors = [np.log(fitted.get_group(name)) - log for name, log in true.items()]
    return float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))


def network_range(device):
    """The range's intervals; and for the first replicate, the log background's rms error."""
    measured = {"covered": 0, "converged": 0}
    for range_km in simulations.RANGES_KM:
        of_range = measured[str(range_km)] = {"intervals": []}
        for seed in range(simulations.REPLICATES):
            joint = simulations.fit_of_range(range_km, seed, device=device)
            _, lower, upper = joint.region.set_index("quantity").loc["effective_range_km"]
            of_range["intervals"].append([round(lower, 1), round(upper, 1)])
            measured["covered"] += lower <= range_km <= upper
            measured["converged"] += joint.converged
            if not seed:
                sites, true = simulations.network_of_range(range_km, seed)
                records = [site.record for site in sites]
                single = jaxchar.fit(records, penalties=simulations.PENALTIES, device=device)
                of_range["joint_rms"] = _background_error(joint, true)
                of_range["single_rms"] = _background_error(single, true)
    return measured

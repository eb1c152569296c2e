"""How well a classifier tells real cores from simulated ones, and by what."""

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks import scoring
from jaxchar.methods.pulses.filtering import smoothed_samples
from jaxchar.model.rule_inputs import make_rule_inputs
from jaxchar.simulation import random_scenario, simulate
from scripts.training.examples import lakes

_FIRST_SEED, _LANDSCAPES = 500_000, 300


def traits(record):
    """How a record looks, whatever its length."""
    exposure, years, _ = smoothed_samples(record)
    features = make_rule_inputs(record.count, exposure, years).features
    over_median, over_mean, floor, _, _, centuries, millennia = features.T[:7]
    rise = np.diff(over_mean)
    return {
        "log_count": np.log(record.count.mean() + 0.01),
        "log_sample_years": np.log(np.median(years)),
        "scatter": rise.std(),
        "contrast": over_mean.std(),
        "peak_height": np.quantile(over_median, 0.98),
        "dip_depth": -np.quantile(over_median, 0.02),
        "floor": floor.mean(),
        "skew": stats.skew(over_mean),
        "asymmetry": stats.skew(rise),
        "kurtosis": np.log(stats.kurtosis(rise, fisher=False)),
        "wander_centuries": centuries.std(),
        "wander_millennia": millennia.std(),
        **{f"lag_{n}": pd.Series(over_mean).autocorr(n) for n in (1, 2, 4, 8)},
    }


def _is_forest(record):
    return 3 <= np.median(record.duration) <= 30 and record.count.mean() >= 1


def compare(real, simulated):
    """The area under the ROC curve, cross-validated, and each trait's own. 0.5 is no skill.

    Only records with samples of 3 to 30 years and a piece in each count, as nearly all the real
    ones do: that the simulator reaches further is no fault.
    """
    from sklearn import ensemble, metrics, model_selection

    real, simulated = (
        pd.DataFrame([traits(one) for one in group if _is_forest(one)]).dropna()
        for group in (real, simulated)
    )
    table, is_real = pd.concat([real, simulated]), np.repeat([1, 0], [len(real), len(simulated)])
    forest = ensemble.ExtraTreesClassifier(
        400, min_samples_leaf=3, class_weight="balanced", random_state=0
    )
    folds = model_selection.StratifiedKFold(10, shuffle=True, random_state=0)
    score = model_selection.cross_val_predict(
        forest, table, is_real, cv=folds, method="predict_proba"
    )
    return {
        "real": len(real),
        "simulated": len(simulated),
        "auc": metrics.roc_auc_score(is_real, score[:, 1]),
        "trait_auc": {name: metrics.roc_auc_score(is_real, table[name]) for name in table},
    }


def realism(device):
    found = (one for name in ("published", "cores", "yukon") for one in scoring.records(name))
    real = list({one.count[:60].tobytes(): one for one in found if one.measure == "count"}.values())
    seeds = range(_FIRST_SEED, _FIRST_SEED + _LANDSCAPES)
    field = [lake for seed in seeds for lake in lakes(seed, 3)]
    return {
        "field_scenario": compare(real, [one.record for one in field if one.scenario.local_fires]),
        "random_scenario": compare(
            real, [simulate(random_scenario(s), seed=s).record for s in seeds]
        ),
    }

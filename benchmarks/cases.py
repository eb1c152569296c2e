"""Every case, and the module that holds it."""

_MODULES = {
    "peers": "numpyro_nuts blackjax_nuts blackjax_smc published_algorithm",
    "speed": "chopper limit samples_500 samples_5000",
    "commands": "command_chopper command_cores command_yukon command_thousand command_pulses",
    "network": "network_yukon network_preset network_plume lakes_13 lakes_130",
    "spatial": "network_range",
    "accuracy": " ".join(
        f"{records}_{model}"
        for model in ("pulses", "spline", "events")
        for records in ("cores", "typical", "wide", "simulated", "shifts")
    ),
    "pulses": "pulses_reliability pulses_known_fires pulses_network pulses_grid pulses_cost",
    "field": "field_noise field_regimes field_published field_network",
    "changes": "changes_simulated changes_periods changes_merged changes_calibration "
    "changes_network",
    "realism": "realism",
    "measures": "pulses_areas",
    "detection": "paper_study seeds",
}
CASES = {case: module for module, cases in _MODULES.items() for case in cases.split()}

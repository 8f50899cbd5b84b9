"""Each paper's design values, in SI."""

# By the key of the step. The dual-cell paper's 2 nH is at 10 MHz, so f·L stands for it.
PAPER_VALUES: dict[str, dict[str, float]] = {
    "zcs": {"capacitance": 5.7e-6, "inductance": 5e-6, "resonance": 30e3},
    "llc": {
        "most_capacitance": 1e-6,
        "capacitance": 0.99e-6,
        "wanted_inductance": 1.24e-6,
        "added_inductance": 0.68e-6,
        "inductance": 1.12e-6,
        "resonance": 106e3,
        "real_duty": 0.44,
        "magnetizing": 91e-6,
        "discharge_current": 0.8,
        "charge_current": 1.1,
    },
    "flyback": {"magnetizing": 10e-6, "series_inductance": 4.5e-6, "t1_share": 0.38, "t2_share": 0.15},
    "hierarchical": {
        "packs": 3,
        "link_rating": 10,
        "port_rating": 3.6,
        "circuit_coverage": 0.98,
        "port_leakage": 1e-6,
        "link_inductance": 10e-6,
    },
    "dual-cell": {"turns_ratio": 5, "fl": 10e6 * 2e-9, "zvs_peak": 48},
}

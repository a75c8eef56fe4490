"""The paper's prevalence targets and scenarios, and our stand-ins for its lost parameter table."""

import itertools
from typing import Literal

Baseline = Literal["low", "high"]

TARGETS: dict[Baseline, dict[str, float]] = {
    "low": {"female": 0.01125, "male": 0.0075},
    "high": {"female": 0.0225, "male": 0.015},
}
SCENARIOS = {
    f"c{100 * coverage:.0f}_e{100 * efficacy:.0f}_d{years}": {
        "coverage": coverage,
        "efficacy": efficacy,
        "duration_years": years,
    }
    for coverage, efficacy, years in itertools.product((0.2, 0.5), (0.3, 0.5, 0.7), (2, 5, 8))
}
BASE_VACCINE = {"efficacy": 0.3, "duration_years": 2}

# With the other settings at their defaults, these meet the targets.
SOLVED = {
    "low": {"eps_beta": 0.57289333, "eps_kappa": 13.6094663},
    "high": {"eps_beta": 0.57466873, "eps_kappa": 15.5826714},
}
SOLVED_BOUNDS = {"eps_beta": (0.25, 1.0), "eps_kappa": (1.0, 100.0)}
BOUNDS = {
    "phi_M": (0.4, 0.8),
    "eps_phi": (0.75, 0.95),
    "gamma_t": (10.0, 50.0),
    "rho": (0.025, 0.035),
    "kappa_low": (2.7, 3.1),
    "psi": (0.3, 0.7),
    "gamma_bF": (0.0, 0.4),
    "eps_gb": (0.04, 0.36),
    "gamma_iM": (5.3, 6.3),
    "eps_gi": (0.7, 1.0),
}

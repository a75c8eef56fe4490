"""The paper's strategies."""

import math
from typing import Any

_PERFECT = {"efficacy": 1, "dur_vaccine": math.inf}
STRATEGIES: dict[str, dict[str, Any]] = {
    "A": {"start": "unscreened", "screen_rate": 0, "coverage": 0},
    "B": {"start": "unscreened", "coverage": 0},
    "C": {},
    "D": {"catchup": 0.3},
    "C_perfect": _PERFECT,
    "D_perfect": {**_PERFECT, "catchup": 0.3},
}
COMPARATORS = {"B": "A", "C": "B", "D": "C", "C_perfect": "B", "D_perfect": "C_perfect"}
ANALYSES = {"main": {}, "additional": {"p_low_m": 0.955, "p_low_f": 0.976}}
ELIMINATION = {
    f"elimination_{percent}": {**_PERFECT, "coverage": percent / 100}
    for percent in (75, 80, 90, 100)
}
SCENARIOS = {
    f"{analysis}_{name}": {**strategy, **behaviour}
    for analysis, behaviour in ANALYSES.items()
    for name, strategy in STRATEGIES.items()
} | ELIMINATION

SHARES = (
    *(f"{stem}_{sex}" for stem in ("p_sym", "p_seq", "beta_from", "p_low") for sex in "mf"),
    *("coverage", "catchup", "efficacy", "mixing"),
    *("sensitivity", "specificity", "p_rx_screen", "p_rx_sym", "rx_success"),
)

"""Each country's values."""

from typing import Literal, NamedTuple

Name = Literal["Portugal", "Norway", "France", "Greece", "Hungary", "Hong Kong"]


class Country(NamedTuple):
    """All but the last two are published.

    Attributes:
        k: The susceptibility of a carrier to a second strain, relative to a non-carrier's.
        mu: 1 / mean age, in months.
        mu_att: 1 / mean remaining time in day care, for sensitivity analysis.
        p0: The share of vaccine types before vaccination. Assumed, and probably too low.
        n: The length of the survey in years. Assumed.
    """

    R0: float
    k: float
    VE: float
    mu: float
    mu_att: float
    median_rho: float
    mean_rho: float
    p0: float
    n: int


COUNTRIES: dict[Name, Country] = {
    "Portugal": Country(3.20, 0.08, 0.12, 0.021, 0.042, 0.59, 0.51, 0.35, 6),
    "Norway": Country(4.74, 0.04, 0.44, 0.025, 0.031, 0.25, 0.25, 0.33, 2),
    "France": Country(2.22, 0.05, 0.21, 0.043, 0.06, 0.37, 0.43, 0.77, 9),
    "Greece": Country(1.85, 0.045, 0.25, 0.021, 0.037, 0.51, 0.53, 0.35, 4),
    "Hungary": Country(1.55, 0.05, 0.46, 0.018, 0.055, 0.21, 0.24, 0.50, 10),
    "Hong Kong": Country(1.23, 0.05, 0.12, 0.021, 0.042, 0.10, 0.17, 0.635, 10),
}

"""Elimination of gonorrhoea in an English town, and in all England, as imports fall.

In this model heterosexual transmission cannot sustain itself, so infection lasts as long as it is
imported. The target, a tenth of today's local incidence for three years, is our own choice.
Add --full for more replicates.
"""

import sys

import matplotlib.pyplot as plt
import pandas as pd

import stochvax as sv

FULL = "--full" in sys.argv
CUTS = [0, 50, 70, 80, 90, 95, 100] if FULL else [50, 80, 90, 100]
ENGLAND = sv.published.GonorrhoeaEngland.population
TARGET = sv.Criterion(incidence="infection", at_most=5, per=100_000, sustained=3)


class FewerImports(sv.published.GonorrhoeaEngland):
    """Imports fall by `cut` over the first five years."""

    times = range(21)
    cut: float = 0.0

    def build(self) -> sv.Model:
        return super().build().with_parameters(import_scale=sv.Ramp({0: 1, 5: 1 - self.cut}))


vaccinated = FewerImports(population=200_000)
programmes = {"None": vaccinated.with_settings(cohort_uptake=0), "At 14": vaccinated}
print(
    f"R0 is {sv.r0(vaccinated):.3f}. Vaccination makes it {sv.reproduction_number(vaccinated):.3f}."
)

options = {"replicates": 400 if FULL else 16, "seed": 1}
found = {
    (name, cut): sv.elimination(scenario.with_settings(cut=cut / 100), TARGET, **options)
    for name, scenario in programmes.items()
    for cut in CUTS
}
chances = pd.DataFrame(
    [(x.probability, x.return_probability) for x in found.values()],
    pd.MultiIndex.from_tuples(found, names=["Vaccination", "Cut in imports (%)"]),
    ["eliminated by year 20", "then back above the target"],
)
chances["year of elimination in all England, by the ODE"] = [
    sv.elimination(
        programmes[name].with_settings(cut=cut / 100, population=ENGLAND), TARGET, engine="ode"
    ).times[0]
    for name, cut in found
]
print(chances.round(2).to_string())

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
sv.plot.elimination(chances["eliminated by year 20"], ax=left).set_title("By year 20")
curves = {f"Imports cut by {cut}%": found["At 14", cut] for cut in (80, 90, 100)}
sv.plot.survival(curves, ax=right).set_title("With vaccination at 14")
figure.suptitle("Local incidence at most 5 per 100,000 for three years, among 200,000 people")
figure.savefig("gonorrhoea_imports.png", dpi=150)

"""The loss of pneumococcal vaccine types from a closed day-care population. Add --full for more.

The vaccine leaves their reproduction number far above 1. It is competition from the other types
that removes them, and in a small centre chance does so without any vaccine. There the other types
can also be lost first, and the vaccine types then stay.
"""

import sys

import matplotlib.pyplot as plt

import stochvax as sv

FULL = "--full" in sys.argv
SIZES = [50, 200, 1000] if FULL else [50, 150, 400]
VACCINE_TYPES = ["V", "VV", "VN"]

portugal = sv.published.Pneumococcus(country="Portugal")
alone, competing = (
    sv.reproduction_number(portugal, infected=VACCINE_TYPES, invading=invading)
    for invading in (False, True)
)
print(f"Vaccine types have an R0 of {sv.r0(portugal, infected=VACCINE_TYPES):.2f}.")
print(f"Under vaccination that is {alone:.2f} alone, and {competing:.2f} among the other types.")

figure, panels = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
programmes = {"No vaccine": portugal.with_settings(rho=0), "PCV7 at 59% coverage": portugal}
for ax, (name, scenario) in zip(panels, programmes.items(), strict=True):
    curves = {
        f"{size:,} children": sv.extinction(
            scenario.with_settings(population=size),
            infected=VACCINE_TYPES,
            horizon=120,
            replicates=1000 if FULL else 80,
            seed=1,
        )
        for size in SIZES
    }
    for size, found in curves.items():
        print(f"{name}, {size}: lost within ten years in {found.probability:.0%} of runs")
    sv.plot.survival(curves, ax=ax).set(title=name, ylabel="Probability that vaccine types remain")
figure.savefig("day_care_serotypes.png", dpi=150)

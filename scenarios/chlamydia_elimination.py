"""The coverage that ends chlamydia, by the size of a closed population. Add --full for more.

The vaccine is the paper's perfect one, given to girls as they reach 15. The paper has it
eliminate infection at 75% coverage, which its own model does not bear out in a large population.
"""

import math
import sys

import matplotlib.pyplot as plt
import numpy as np

import stochvax as sv

FULL = "--full" in sys.argv
SIZES = [1000, 2000, 4000, 8000, 16_000, 32_000] if FULL else [1000, 2000, 4000]
YEARS, CHANCE = 60, 0.8

perfect = sv.published.Chlamydia(efficacy=1, dur_vaccine=math.inf)
critical = sv.critical_value(perfect, "coverage")
print(f"R0 is {sv.r0(perfect):.2f}, and coverage of {critical:.1%} brings it down to 1.")

needed = []
for size in SIZES:
    found = sv.value_needed(
        perfect.with_settings(population=size),
        "coverage",
        probability=CHANCE,
        horizon=YEARS,
        replicates=400 if FULL else 60,
        seed=1,
    )
    print(f"{size:>7,} people: {found.findings().headline}")
    needed.append([found.value, *np.clip(found.interval, 0, 1)])

value, low, high = 100 * np.array(needed).T
figure, ax = plt.subplots(figsize=(7, 4.4), layout="constrained")
ax.errorbar(SIZES, value, [value - low, high - value], fmt="o-", label="Needed, with 95% interval")
ax.axhline(100 * critical, color="black", linestyle="--", label="Reproduction number of 1")
ax.axhline(75, color="grey", linestyle=":", label="The paper's claim")
ax.set(xscale="log", xlabel="People aged 15 to 24", ylabel="Coverage of girls (%)", ylim=(0, 102))
ax.set_title(f"Coverage that ends chlamydia within {YEARS} years in {CHANCE:.0%} of runs")
ax.set_xticks(SIZES, [f"{size:,}" for size in SIZES])
ax.minorticks_off()
ax.spines[["top", "right"]].set_visible(False)
ax.legend(frameon=False, loc="lower right")
figure.savefig("chlamydia_elimination.png", dpi=150)

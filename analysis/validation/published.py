"""The verdict on each published model at a large population, and on US gonorrhoea at a small one.

python analysis/validation/published.py
"""

import time

import stochvax as sv

published = sv.published
SCENARIOS = [
    published.GonorrhoeaEngland(),
    published.Chlamydia(population=10**8),
    published.GonorrhoeaUS(population=10**8),
    published.HSV2(population=10**8),
    published.Pneumococcus(population=10**8),
    published.GonorrhoeaUS(population=10_000),
]

if __name__ == "__main__":
    for scenario in SCENARIOS:
        for engine in ["tau"] if scenario.population > 10_000 else ["tau", "gillespie"]:
            began = time.process_time()
            found = sv.validate(scenario, engine=engine, replicates=200, seed=1, threads=1)
            random = found.table[found.table["predicted_sd"] > 1]
            spread = (random["sd"] / random["predicted_sd"]).median()
            print(
                f"{type(scenario).__name__}, {scenario.population:,} people, {engine}: "
                f"{found.verdict}\n  {found.sentence}\n"
                f"  Median sd over predicted sd: {spread:.3f}. "
                f"{time.process_time() - began:.1f} s of CPU."
            )

"""What is each feature of an HSV-2 vaccination programme worth? A two-sex study on individuals.

It takes one feature at a time out of a full programme, and ranks the impact that is lost.
ALL PARAMETERS ARE ILLUSTRATIVE. They are of a plausible size, and are fitted to no data.

    python scenarios/hsv2_two_sexes.py [people [replicates]]
"""

import sys

import pandas as pd
from scipy import stats

import stochvax as sv

YEARS = 15
REMOVALS = {
    "catch-up": {"catch_up": 0},
    "both sexes": {"boys_too": False},
    "susceptibility effect": {"susceptibility": 0},
    "breakthrough effects": {"breakthrough": 0},
}


class TwoSexHSV2(sv.Scenario):
    """Lifelong infection with recurrences, among people of 15 to 49. Vaccination begins at 0."""

    times = (0, YEARS)

    people: int = 3000
    routine: float = 0.8  # coverage at 15
    catch_up: float = 0.6  # coverage of those under 30, once
    boys_too: bool = True
    susceptibility: float = 0.6  # efficacy against infection
    breakthrough: float = 0.5  # and on infectiousness, and on the rate and length of recurrences

    def build(self) -> sv.Model:
        newcomer = {"state": "S", "age": "15-29"}
        eligible = {"sex": ["female", "male"] if self.boys_too else "female"}
        return sv.Model(
            states=["S", "first", "latent", "recurring"],
            axes={"sex": ["female", "male"], "age": ["15-29", "30-49"]},
            parameters={
                "width": {"15-29": 15, "30-49": 20},
                "people": f"{self.people} * width / 35",
                "infected": {"15-29": 0.15, "30-49": 0.3},
                "partners": {"15-29": 1.5, "30-49": 0.6},
                "acquisition": {"female": 1.2, "male": 0.7},
                "force": sv.Force(
                    {"first": 0.9, "recurring": 0.5, "latent": 0.1},
                    contacts="acquisition * partners * assortative(width * partners, 0.6)",
                    opposite="sex",
                ),
            },
            flows=[
                sv.Flow("infection", "S", "first", rate="force"),
                sv.Flow("latency", "first", "latent", rate=365 / 18),
                sv.Flow("recurrence", "latent", "recurring", rate=3),
                sv.Flow("remission", "recurring", "latent", rate=365 / 8),
                sv.Ageing("age", "width", newborn=newcomer),
            ],
            vaccines=[
                sv.Vaccine(
                    "vaccine",
                    take=0.9,
                    works_in="S",
                    duration=15,
                    susceptibility={"infection": self.susceptibility},
                    infectiousness={"force": self.breakthrough},
                    episode_rate={"recurrence": self.breakthrough},
                    episode_length={"remission": self.breakthrough},
                )
            ],
            deliveries=[
                sv.Routine(
                    "routine", on="ageing out", coverage=self.routine, eligible=eligible, start=0
                ),
                sv.Campaign(
                    "catch-up", coverage=self.catch_up, eligible={**eligible, "age": "15-29"}, at=0
                ),
            ],
            personal=[
                sv.Trait("risk", "infection", "gamma", shape=1.5),
                sv.Duration("ageing", "fixed", staggered=True),
                sv.Duration("ageing out", "fixed", staggered=True),
                sv.Duration("latency", "lognormal", shape=0.4),
                sv.Duration("vaccine waning", "weibull", shape=3),
            ],
            initial=[
                sv.People("S", "people * (1 - infected)", shares={"sex": 0.5}),
                sv.People("latent", "people * infected", shares={"sex": 0.5}),
            ],
            infected=["first", "latent", "recurring"],
            start=-10,  # so that infection has found those at most risk before vaccination begins
            time_unit="year",
        )


def main(people: int = 3000, replicates: int = 6) -> None:
    def infections(**settings):
        scenario = TwoSexHSV2(people=people, **settings)
        runs = scenario.run(engine="individuals", replicates=replicates, seed=1)
        return runs.incidence("infection").sel(time=YEARS).values

    unvaccinated, full = infections(routine=0, catch_up=0), infections()
    averted = unvaccinated - full
    rows = []
    for feature, settings in REMOVALS.items():
        lost = infections(**settings) - full
        share = lost.mean() / averted.mean()
        # Replicates are paired, and the error of a ratio of means is that of these residuals.
        error = stats.sem(lost - share * averted) / averted.mean()
        margin = stats.t.ppf(0.975, replicates - 1) * error
        rows.append((feature, lost.mean(), 100 * share, 100 * margin))
    table = pd.DataFrame(rows, columns=["without", "more infections", "% of impact lost", "95% +-"])
    print(f"Illustrative parameters; {people:,} people, {replicates} replicates, {YEARS} years.")
    print(
        f"The full programme averts {averted.mean():,.0f} of {unvaccinated.mean():,.0f} "
        f"infections ({averted.mean() / unvaccinated.mean():.0%})."
    )
    print(table.sort_values("% of impact lost", ascending=False).round(1).to_string(index=False))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

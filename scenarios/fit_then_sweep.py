"""Fit a model to a survey, and carry the fit's uncertainty into a stochastic comparison.

The survey is made up. Run the script again with more replicates, and it adds them to its file.
"""

import stochvax as sv


class Endemic(sv.Scenario):
    """An infection that leaves no immunity, and a vaccine that wanes. Time is in years."""

    times = range(11)

    beta: float = 2.5
    recovery: float = 2.0
    coverage: float = 0.0

    def build(self) -> sv.Model:
        return sv.Model(
            states=["S", "I", "V"],
            parameters={**self.settings, "infected": "1000 * max(1 - recovery / beta, 0)"},
            flows=[
                sv.Flow("infection", "S", "I", rate="beta * I / N"),
                sv.Flow("clearance", "I", "S", rate="recovery"),
                sv.Flow("waning", "V", "S", rate=0.2),
            ],
            events=[sv.Pulse("campaign", "S", "V", fraction="coverage", at=0, every=5)],
            initial={"S": "1000 - infected", "I": "infected"},
            time_unit="year",
        )


data = [
    sv.BinomialData(sv.Measure(prevalence="I"), {0: 81}, tested=400),
    sv.PoissonData(sv.Measure(incidence="infection"), {1: 39}, scale=0.1),
]
priors = sv.latin_hypercube({"beta": (1.5, 3.5), "recovery": (1, 3)}, 200, seed=1)
fit = sv.best_draws(Endemic(), priors, data, best=10)
print(fit.summary(), end="\n\n")

study = sv.sweep(
    Endemic(),
    scenarios={"none": {}, "15%": {"coverage": 0.15}, "30%": {"coverage": 0.3}},
    sets=fit.draws,
    keep={"infections": "infection", "gone": lambda runs: runs.count("I").isel(time=-1) == 0},
    replicates=20,
    seed=1,
    out="endemic.h5",
)
print(study.summary(against="none")[["name", "scenario", "mean", "sd_parameters", "sd_chance"]])

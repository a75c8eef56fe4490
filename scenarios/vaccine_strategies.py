"""Is it worth adding boys, or a catch-up, to the vaccination of girls at sexual debut?"""

import matplotlib.pyplot as plt

import stochvax as sv


class Programme(sv.Scenario):
    times = range(21)

    girls: float = 0.7
    boys: float = 0.0
    catch_up: float = 0.0

    def build(self) -> sv.Model:
        doses = {"debut": 150, "catch-up": 200}
        return sv.Model(
            states=["S", "I"],
            axes={"sex": ["female", "male"]},
            parameters={"force": sv.Force("I", contacts=1.4, opposite="sex")},
            flows=[
                sv.Flow("infection", "S", "I", rate="force"),
                sv.Flow("recovery", "I", "S", rate=1),
                sv.Flow("turnover", {}, "S", rate=0.1, replaces=True),
            ],
            vaccines=[
                sv.Vaccine("vaccine", take=0.9, susceptibility={"infection": 0.6}, duration=10)
            ],
            deliveries=[
                sv.Routine(
                    "debut",
                    on="turnover",
                    coverage={"female": self.girls, "male": self.boys},
                    phase_in=sv.Ramp({0: 0, 3: 1}),
                ),
                sv.Continuous(
                    "catch-up", coverage=self.catch_up, until=3, eligible={"sex": "female"}
                ),
            ],
            outcomes=[
                sv.Outcome("cost", flows={**doses, "infection": 40}, discount=0.03),
                sv.Outcome(
                    "qalys_lost", person_time={"I": {"female": 0.01, "male": 0.002}}, discount=0.03
                ),
            ],
            initial=sv.Equilibrium(
                [
                    sv.People("S", 4000, shares={"sex": 0.5}),
                    sv.People("I", 1000, shares={"sex": 0.5}),
                ]
            ),
            infected=["I"],
            time_unit="year",
        )


options = {"replicates": 50, "seed": 1}
pair = Programme().compare(**options)
print(pair.summary("infection", by="sex").round(1).to_string(index=False))
print("Doses per infection averted: {:.2f} ({:.2f} to {:.2f})".format(*pair.doses_per_averted()))

strategies = {
    "none": Programme(girls=0),
    "girls": Programme(),
    "girls and catch-up": Programme(catch_up=0.5),
    "girls and boys": Programme(boys=0.7),
    "all three": Programme(boys=0.7, catch_up=0.5),
}
result = sv.cost_effectiveness(strategies, lost="qalys_lost", **options)
print(result.frontier().round().to_string(na_rep=""))

result.acceptability(range(0, 60_001, 1_000)).plot(
    xlabel="willingness to pay for a QALY", ylabel="share of runs in which it is best"
)
plt.savefig("vaccine_strategies.png")

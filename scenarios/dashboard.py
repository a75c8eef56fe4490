"""A dashboard: an outbreak in a small town, and a campaign that begins when cases pass a threshold.

Install the `dashboard` extra, and start it with `solara run dashboard.py`. Run as a plain script,
it saves the picture of one whole run. The parameters are illustrative.
"""

import sys
from functools import lru_cache

from matplotlib.figure import Figure

import stochvax as sv


class Outbreak(sv.Scenario):
    times = range(0, 181, 2)
    step_interval = 7

    population: int = 2000
    r0: float = 2.5
    weekly_cases: int = 40
    coverage: float = 0.5

    def build(self) -> sv.Model:
        return sv.Model(
            states=["S", "I", "R", "V"],
            parameters={"r0": self.r0, "gamma": 1 / 10},
            flows=[
                sv.Flow("infection", "S", "I", rate="r0 * gamma * I / N"),
                sv.Flow("recovery", "I", "R", rate="gamma"),
            ],
            events=[sv.Pulse("campaign", "S", "V", fraction=self.coverage, at=[])],
            initial={"S": self.population - 5, "I": 5},
            infected=["I"],
            time_unit="day",
        )

    def step(self, sim: sv.Simulation) -> None:
        if sim.incidence("infection") >= self.weekly_cases and not sim.cumulative("campaign"):
            sim.pulse("campaign")


@lru_cache(maxsize=8)
def ode(scenario: Outbreak) -> sv.Runs:
    return scenario.run(engine="ode")


def draw(model, names) -> Figure:
    """The run so far, over the whole of the ODE."""
    figure = Figure(figsize=(6, 4), layout="constrained")
    sv.plot.fan(model.simulation.runs(), names, ode=ode(model.subject), ax=figure.subplots())
    return figure


def dashboard():
    import solara
    from mesa.visualization import Slider, SolaraViz

    def panel(names):
        return lambda model: solara.FigureMatplotlib(draw(model, names), format="png", dpi=130)

    return SolaraViz(
        Outbreak().to_mesa(),
        name="An outbreak, and a campaign in response",
        components=[panel("I"), panel(["S", "R", "V"])],
        model_params={
            "population": Slider("People", Outbreak.population, 500, 20_000, 500),
            "r0": Slider("R0", Outbreak.r0, 1.0, 6.0, 0.1),
            "weekly_cases": Slider("Cases a week that start it", Outbreak.weekly_cases, 5, 200, 5),
            "coverage": Slider("Coverage", Outbreak.coverage, 0.0, 1.0, 0.05),
        },
    )


if "solara" in sys.modules:
    page = dashboard()
else:
    model = Outbreak().to_mesa(rng=1)
    model.run_model()
    draw(model, "I").savefig("dashboard.png", dpi=150)

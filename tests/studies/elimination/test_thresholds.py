import dataclasses
import math

import numpy as np
import pytest
from scipy import integrate, optimize

import stochvax as sv
from stochvax.published import HSV2, Chlamydia, GonorrhoeaEngland, Pneumococcus
from stochvax.published.pneumococcus.inputs import COUNTRIES
from tests.support import command, sir, sis

VACCINE_TYPES = ["V", "VV", "VN"]
SEASONAL = "beta * (1 + 0.8 * cos(2 * pi * t / 10)) * I / N"


def seir(*, infection="0.6 * I / N", coverage=0.0, **more):
    """With turnover, so that R0 is 0.6 x 0.25 / (0.26 x 0.21)."""
    shares = {"state": {"S": "1 - coverage", "V": "coverage"}}
    flows = [
        sv.Flow("infection", "S", "E", rate=infection),
        sv.Flow("onset", "E", "I", rate=0.25),
        sv.Flow("recovery", "I", "R", rate=0.2),
        sv.Flow("turnover", {}, {}, rate=0.01, shares=shares, replaces=True),
    ]
    declared = {"initial": {"S": 990, "I": 10}, "infected": ["E", "I"], **more}
    parameters = {"coverage": coverage, "beta": 0.6}
    return sv.Model(
        states=["S", "E", "I", "R", "V"], parameters=parameters, flows=flows, **declared
    )


SEIR_R0 = 0.6 * 0.25 / (0.26 * 0.21)


def with_flows(model, *flows):
    kept = [old for old in model.flows if old.name not in {flow.name for flow in flows}]
    return dataclasses.replace(model, flows=[*kept, *flows])


def test_r0_ignores_a_campaign_and_the_long_run_does_not():
    model = sir(events=[sv.Pulse("campaign", "S", "R", fraction=0.2, at=[30])])
    assert sv.r0(model) == pytest.approx(3, rel=1e-12)
    assert sv.reproduction_number(model) == pytest.approx(2.4)


@pytest.mark.parametrize(
    "initial",
    [
        {"S": 990, "I": 10},
        {"S": 1000},
        {"S": 364, "E": 24, "I": 29, "R": 583},
        sv.Equilibrium({"S": 990, "I": 10}),
    ],
)
def test_r0_is_the_same_from_any_stage_of_an_endemic_infection(initial):
    assert sv.r0(seir(initial=initial)) == pytest.approx(SEIR_R0)


def test_immunity_that_lasts_for_ever_stays():
    model = dataclasses.replace(sir(), initial={"S": 590, "I": 10, "R": 400})
    assert sv.r0(model) == pytest.approx(1.8)


def test_cases_go_back_to_their_own_group_and_the_most_susceptible_state():
    model = sv.Model(
        states=["P", "S", "I", "S2", "I2"],
        flows=[
            sv.Flow("reinfection", "P", "I", rate="0.5 * I / N"),
            sv.Flow("infection", "S", "I", rate="4 * I / N"),
            sv.Flow("other infection", "S2", "I2", rate="I2 / N"),
            sv.Flow("recovery", ["I", "I2"], {"state": {"I": "P", "I2": "S2"}}, rate=1),
        ],
        initial={"P": 400, "S": 100, "I": 200, "S2": 100, "I2": 200},
        infected=["I", "I2"],
    )
    assert sv.r0(model) == pytest.approx(0.5 * 0.4 + 4 * 0.3)


@pytest.mark.parametrize(
    "flows",
    [
        [sv.Flow("import", "S", "I", rate=0.01)],
        [sv.Flow("import", "S", "I", total_rate=50)],
        [sv.Flow("import", None, "I", total_rate="0.01 * N")],
        [sv.Flow("infection", "S", "I", rate="(beta * I + 50) / N")],
        [sv.Flow("infection", "S", "I", rate="beta * (1 - (S + R) / N)")],
        [
            sv.Flow("infection", "S", "I", total_rate="beta * S * I / N"),
            sv.Flow("recovery", "I", "R", total_rate="gamma * I"),
        ],
    ],
)
def test_imports_are_off_and_the_way_a_rate_is_written_means_nothing(flows):
    model = with_flows(sir(events=[sv.Pulse("visit", None, "I", number=5, every=10)]), *flows)
    assert sv.r0(model) == pytest.approx(3)
    assert sv.reproduction_number(model) == pytest.approx(3)


@pytest.mark.parametrize("seed", range(5))
def test_random_groups_against_the_next_generation_matrix_and_the_branching_process(seed):
    random, labels = np.random.default_rng(seed), ["a", "b", "c", "empty"]
    contacts, recovery = random.uniform(0, 3, (4, 4)), random.uniform(0.5, 1.5, 4)
    sizes = np.append(random.integers(100, 1000, 3), 0)

    def by_group(values):
        return dict(zip(labels, values, strict=True))

    matrix = sv.Labelled(["group", "from_group"], by_group(map(by_group, contacts)))
    model = sv.Model(
        states=["S", "I"],
        axes={"group": labels},
        flows=[
            sv.Flow("infection", "S", "I", rate=sv.Force("I", contacts=matrix)),
            sv.Flow("recovery", "I", "S", rate=by_group(recovery)),
        ],
        initial={"S": by_group(sizes)},
        infected="I",
    )
    offspring = contacts[:3, :3] * sizes[:3, None] / (sizes * recovery)[:3]
    dies = np.zeros(3)
    for _ in range(2000):
        dies = 1 / (1 + (1 - dies) @ offspring)
    assert sv.r0(model) == pytest.approx(abs(np.linalg.eigvals(offspring)).max())
    assert sv.takeoff(model, into={"group": "b"}, cases=2) == pytest.approx(1 - dies[1] ** 2)


def test_one_case_starts_no_outbreak_with_chance_one_over_r0():
    assert 1 - sv.takeoff(sir()) == pytest.approx(1 / 3)
    assert 1 - sv.takeoff(seir(), into="I") == pytest.approx(1 / SEIR_R0)
    assert sv.takeoff(seir()) == pytest.approx((1 - 1 / SEIR_R0) * 0.25 / 0.26)
    assert sv.takeoff(seir(coverage=0.5), into="I", long_run=True) == pytest.approx(1 - 2 / SEIR_R0)
    assert sv.takeoff(sir(beta=0.1)) == 0


def test_erlang_durations_keep_r0_and_raise_the_chance_of_taking_off():
    model = sir(personal=[sv.Duration("recovery", "gamma", shape=3, staggered=True)])
    dies = optimize.brentq(lambda q: (2 - q) ** -3 - q, 0, 0.9)
    assert sv.r0(model) == pytest.approx(3)
    assert sv.takeoff(model) == pytest.approx(1 - dies)


@pytest.mark.parametrize(
    ("delivery", "vaccinated"),
    [
        (sv.Routine("debut", on="turnover", coverage=0.8, established=True), 0.8),
        (sv.Continuous("scarce", doses=50), 0.5),
        (sv.Continuous("ample", doses=500), 1),
        (sv.Continuous("brief", rate=0.1, start=5, until=20), 0),
        (sv.Campaign("top-up", up_to=0.8, every=1), 0.8 * -math.expm1(-0.1) / 0.1),
    ],
)
def test_a_vaccine_counts_only_in_the_long_run(delivery, vaccinated):
    model = with_flows(sis(1000, 10, 3.3), sv.Flow("turnover", {}, "S", rate=0.1, replaces=True))
    model = dataclasses.replace(
        model,
        vaccines=[sv.Vaccine("vaccine", susceptibility={"infection": 0.5})],
        deliveries=[delivery],
        initial=sv.Equilibrium(model.initial),
    )
    assert sv.r0(model) == pytest.approx(3)
    assert sv.reproduction_number(model) == pytest.approx(3 * (1 - 0.5 * vaccinated))


def test_no_transmission_and_no_recovery():
    assert sv.r0(sir(beta=0)) == 0
    assert sv.r0(sir(gamma=0)) == math.inf
    assert sv.takeoff(sir(gamma=0)) == 1


def test_the_critical_coverage_is_the_herd_immunity_threshold():
    assert sv.critical_value(seir(), "coverage") == pytest.approx(1 - 1 / SEIR_R0)
    with pytest.raises(sv.ModelError, match=r"2\.747 with coverage = 0 .* does not cross 1"):
        sv.critical_value(seir(), "coverage", between=(0, 0.5))


@pytest.mark.parametrize(
    "rate", ["100 * (t >= 500) * (t < 500.01)", sv.Steps({500: 100, 500.01: 0}, before=0)]
)
def test_the_long_run_waits_for_a_late_short_campaign(rate):
    model = with_flows(sir(), sv.Flow("campaign", "S", "R", rate=rate))
    assert sv.reproduction_number(model) == pytest.approx(3 / math.e)


def test_pulse_vaccination_against_the_mean_of_the_susceptible_cycle():
    births, period, share = 0.02, 20, 0.4
    model = with_flows(
        sir(events=[sv.Pulse("round", "S", "R", fraction=share, every=period)]),
        sv.Flow("turnover", {}, "S", rate=births, replaces=True),
    )
    kept = math.exp(-births * period)
    susceptible = 1 - share * (1 - kept) / (births * period * (1 - (1 - share) * kept))
    assert sv.r0(model) == pytest.approx(2.5)
    assert sv.reproduction_number(model) == pytest.approx(2.5 * susceptible, rel=1e-6)


def test_recurring_treatment_and_infection_by_pulse():
    treated = sis(100, 1, 3, events=[sv.Pulse("round", "I", "S", fraction=0.8, every=2)])
    assert sv.r0(treated) == pytest.approx(3 / (1 - math.log(0.2) / 2))
    party = sv.Pulse("party", "S", "I", fraction="1 - exp(-5 * I / N)", every=2)
    assert sv.r0(sis(100, 1, 0, events=[party])) == pytest.approx(5 / math.expm1(2))


def test_seasonal_r0_against_floquet_theory():
    def growth(divisor):
        def slope(t, x):
            beta = 0.6 * (1 + 0.8 * math.cos(2 * math.pi * t / 10)) / divisor
            return (np.array([[-0.26, beta], [0.25, -0.21]]) @ x.reshape(2, 2)).ravel()

        end = integrate.solve_ivp(slope, (0, 10), np.eye(2).ravel(), rtol=1e-10, atol=1e-12).y
        return abs(np.linalg.eigvals(end[:, -1].reshape(2, 2))).max() - 1

    expected = optimize.brentq(growth, 2, 3)
    assert expected != pytest.approx(SEIR_R0, rel=0.01)
    assert sv.r0(seir(infection=SEASONAL), period=10) == pytest.approx(expected, rel=1e-6)


def test_seasonal_takeoff_against_kendalls_formula():
    def chance(begin):
        def faded(t):
            swing = math.sin(math.pi * t / 5) - math.sin(math.pi * begin / 5)
            return math.exp(-0.2 * (t - begin) - 0.3 * 0.8 * 5 / math.pi * swing)

        return 1 / (1 + 0.1 * integrate.quad(faded, begin, begin + 10)[0] / -math.expm1(-2))

    model = with_flows(sir(), sv.Flow("infection", "S", "I", rate=SEASONAL))
    expected = np.mean([chance(begin) for begin in np.arange(0, 10, 0.5)])
    assert sv.takeoff(model, period=10) == pytest.approx(expected, rel=1e-4)


def test_takeoff_with_recurring_treatment_against_kendalls_formula():
    def chance(wait):
        """The integral of the removal rate over the expected growth, a pulse at a time."""
        within, turn = -math.expm1(-2 * wait) / 2, math.exp(-2) / 0.4
        later = (1 / 0.4 - 1 - math.expm1(-2) / 2 / 0.4) / (1 - turn)
        return 1 / (1 + within + math.exp(-2 * wait) * later)

    model = sis(100, 1, 3, events=[sv.Pulse("round", "I", "S", fraction=0.6, every=1)])
    assert sv.takeoff(model) == pytest.approx(integrate.quad(chance, 0, 1)[0], rel=1e-4)


def test_hsv2():
    assert sv.r0(HSV2()) == pytest.approx(1.79276, abs=5e-6)
    assert sv.r0(HSV2.preset("therapeutic_75")) == pytest.approx(1.79276, abs=5e-6)
    assert sv.reproduction_number(HSV2.preset("therapeutic_75")) == pytest.approx(1.79276 / 4, 1e-5)
    assert sv.critical_value(HSV2(), "kappa") == pytest.approx(0.79276 / 9, rel=1e-5)


@pytest.mark.parametrize("name", COUNTRIES)
def test_pneumococcal_r0s_are_their_inputs(name):
    for strain in (None, VACCINE_TYPES, ["N", "NN", "VN"]):
        assert sv.r0(Pneumococcus(country=name), infected=strain) == pytest.approx(
            COUNTRIES[name].R0
        )


def test_competition_removes_vaccine_types_that_the_vaccine_alone_would_not():
    def number(efficacy, invading):
        scenario = Pneumococcus(VE=efficacy)
        return sv.reproduction_number(scenario, infected=VACCINE_TYPES, invading=invading)

    assert number(0.12, False) == pytest.approx(3.2 * (1 - 0.59 * 0.12))
    assert number(0.12, True) < 0.95
    assert number(0, True) == pytest.approx(1)


def test_chlamydia_needs_about_95_percent_coverage():
    perfect = Chlamydia(efficacy=1, dur_vaccine=math.inf)
    assert sv.critical_value(perfect, "coverage") == pytest.approx(0.95, abs=0.005)


def test_england_divided_by_its_number_neither_grows_nor_fades():
    scenario = GonorrhoeaEngland(import_scale=0)
    model = scenario.with_settings(beta_scale=1 / sv.reproduction_number(scenario)).build()
    seed = {"state": "I", "sex": "male", "age": "19-24", "activity": 3, "vaccine": "never"}
    model = dataclasses.replace(model, initial=[*model.initial.guess, sv.People(seed, 0.001)])
    infected = sv.simulate(model, times=[150, 160], engine="ode", tolerance=1e-11).count("I")
    assert infected[0, 1] / infected[0, 0] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sv.r0(seir(infected=None)), "does not say who is infected"),
        (lambda: sv.r0(seir(infected="I")), "E is part of the chain"),
        (lambda: sv.r0(seir(infected="E")), "I is part of the chain"),
        (lambda: sv.r0(seir(infection=SEASONAL)), "give period="),
        (lambda: sv.r0(seir(infection=SEASONAL), period=7), "do not repeat every 7"),
        (lambda: sv.r0(sir(), period=0), "period must be above 0"),
        (lambda: sv.reproduction_number(seir(infection=SEASONAL)), "give period="),
        (lambda: sv.r0(seir(infection="sqrt(I) / N")), "does not grow in proportion"),
        (lambda: sv.r0(sir(beta=-1)), 'flow "infection".*must be finite, and 0 or more'),
        (lambda: sv.r0(with_flows(sir(), sv.Flow("care", "I", "R", total_rate=5))), "fixed total"),
        (
            lambda: sv.reproduction_number(with_flows(sir(), sv.Flow("death", {}, None, rate=0.1))),
            "does not settle",
        ),
        (lambda: sv.takeoff(sir(), into="R"), "holds nobody who is infected"),
        (lambda: sv.critical_value(sir(), "bta"), 'Did you mean "beta"'),
        (lambda: sv.critical_value(sir(), "beta", between=(1,)), "two different numbers"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(sv.ModelError, match=words):
        call()


def test_command():
    ended = command("r0", "hsv2", "--solve", "kappa")
    assert ended.status == 0
    assert "R0 is 1.79276" in ended.out
    assert "0.08808" in ended.out
    assert command("r0", "hsv2", "--between", 0, 2).status == 2

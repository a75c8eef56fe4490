"""Each peer at its best settings. A function builds the model, and returns one that runs it."""

import itertools
import os
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from analysis.benchmarks.networks import Network

Run = Callable[[int], Any]
"""Makes so many replicates with 11 outputs, and gives the measured count at the end of each."""


def rebop(network: Network) -> Run:
    import rebop

    model, rng = rebop.Gillespie(), np.random.default_rng(1)
    for reaction in network.reactions:
        before, after = ([name] if name else [] for name in (reaction.source, reaction.target))
        if reaction.force is None:
            model.add_reaction(reaction.constant, before, after)
        # As mass action, which rebop runs far faster than a formula.
        for catalyst, weight in network.forces.get(reaction.force or "", {}).items():
            model.add_reaction(reaction.constant * weight, [*before, catalyst], [*after, catalyst])
    options = {"rng": rng, "sparse": len(network.initial) > 10, "var_names": network.measured}

    def one() -> float:
        result = model.run(network.initial, network.end, 10, **options)
        return sum(result.variables[name].values[-1] for name in network.measured)

    return lambda replicates: [one() for _ in range(replicates)]


def roadrunner(network: Network) -> Run:
    import roadrunner

    model = roadrunner.RoadRunner(_sbml(network))
    model.setIntegrator("gillespie")
    model.integrator.variable_step_size = False
    model.integrator.seed = 1
    model.timeCourseSelections = network.measured

    def one() -> float:
        model.reset()
        return model.simulate(0, network.end, 11)[-1].sum()

    return lambda replicates: [one() for _ in range(replicates)]


def copasi(network: Network, method: str | None = None) -> Run:
    import basico

    model = basico.load_model_from_string(_sbml(network))
    method = method or ("stochastic" if len(network.initial) > 10 else "directMethod")
    options = {"duration": network.end, "intervals": 10, "automatic": False, "max_steps": 2 * 10**9}
    basico.run_time_course(model=model, method=method, **options | {"duration": 1e-9})
    # The task itself, as basico spends longer on pandas than COPASI does on a small model.
    task = model.getTask("Time-Course")
    task.getProblem().setDuration(network.end)
    task.getProblem().setStepNumber(10)
    titles = task.getTimeSeries().getTitles()
    columns = [titles.index(name) for name in network.measured]

    def one() -> float:
        if not task.process(True):
            raise RuntimeError(task.getProcessError())
        return sum(task.getTimeSeries().getData(10, column) for column in columns)

    return lambda replicates: [one() for _ in range(replicates)]


def copasi_adaptive(network: Network) -> Run:
    return copasi(network, "adaptivesa")


def gillespy2(network: Network) -> Run:
    import gillespy2

    # Its build looks for scons on the PATH.
    os.environ["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    model, seeds = gillespy2.Model(), itertools.count(1)
    for name, count in network.initial.items():
        model.add_species(gillespy2.Species(name, count, mode="discrete"))
    for index, reaction in enumerate(network.reactions):
        before, after = ({name: 1} if name else {} for name in (reaction.source, reaction.target))
        law = network.law(reaction)
        model.add_reaction(gillespy2.Reaction(f"r{index}", before, after, propensity_function=law))
    model.timespan(np.linspace(0, network.end, 11))
    solver = gillespy2.SSACSolver(model=model)

    def run(replicates: int) -> list[float]:
        results = solver.run(number_of_trajectories=replicates, seed=next(seeds))
        return [sum(result[name][-1] for name in network.measured) for result in results]

    return run


def _sbml(network: Network) -> str:
    import libsbml

    document = libsbml.SBMLDocument(3, 1)
    model = document.createModel()
    model.setSubstanceUnits("item")
    model.setExtentUnits("item")
    place = model.createCompartment()
    place.initDefaults()
    place.setId("place")
    place.setSize(1)
    for name, count in network.initial.items():
        species = model.createSpecies()
        species.initDefaults()
        species.setId(name)
        species.setCompartment("place")
        species.setSubstanceUnits("item")
        species.setHasOnlySubstanceUnits(True)
        species.setInitialAmount(count)
    for index, reaction in enumerate(network.reactions):
        written = model.createReaction()
        written.setId(f"r{index}")
        written.setReversible(False)
        written.setFast(False)
        ends = ((reaction.source, written.createReactant), (reaction.target, written.createProduct))
        for name, create in ends:
            if name:
                end = create()
                end.setSpecies(name)
                end.setStoichiometry(1)
                end.setConstant(True)
        for name in network.forces.get(reaction.force or "", ()):
            written.createModifier().setSpecies(name)
        written.createKineticLaw().setMath(libsbml.parseL3Formula(network.law(reaction)))
    return libsbml.writeSBMLToString(document)

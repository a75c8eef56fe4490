"""Our ODE solutions beside libRoadRunner's, for SBML files that we read and that we write.

python -m analysis.sbml.against_roadrunner FOLDER, where FOLDER holds files from BioModels.
It needs the extras `sbml` and `peers`.
"""

import sys
import tempfile
from pathlib import Path

import libsbml
import numpy as np
import roadrunner

import stochvax as sv
from analysis.benchmarks import workloads

LIMIT = 1e-5
"""The largest difference allowed, as a share of each species' peak."""


def pulses_and_costs() -> sv.Model:
    """What the other models lack: rounds that end, a supply that runs short, costs on pulses."""
    return sv.Model(
        states=["S", "I"],
        parameters={
            "price": sv.Steps({2020: 5, 2023: 2}),
            "beta": sv.Ramp({2021: 3, 2025: 2}, before=3),
        },
        flows=[
            sv.Flow("infection", "S", "I", rate="beta * I / N"),
            sv.Flow("recovery", "I", "S", rate=1),
            sv.Flow("exit", "S", None, total_rate=2),
        ],
        events=[sv.Pulse("treatment", "I", "S", number=400, at=2022, every=1, until=2026)],
        vaccines=[sv.Vaccine("jab", take=0.8, susceptibility={"infection": 0.5}, duration=4)],
        deliveries=[sv.Campaign("rounds", coverage=0.3, doses=200, at=[2020, 2023])],
        outcomes=[
            sv.Outcome("cost", flows={"rounds": "price", "infection": 1}, discount=0.03),
            sv.Outcome("years ill", person_time={"I": 1}),
        ],
        initial={"S": 900, "I": 100},
        start=2020,
    )


def solved(path: Path, times: np.ndarray, names: list[str]) -> np.ndarray:
    runner = roadrunner.RoadRunner(str(path))
    runner.integrator.relative_tolerance = 1e-11
    runner.integrator.absolute_tolerance = 1e-14
    runner.integrator.maximum_num_steps = 10**6
    return np.array(runner.simulate(times=times.tolist(), selections=names))


def difference(ours: np.ndarray, theirs: np.ndarray) -> float:
    """A compartment that is always empty is held to a share of the largest one's peak."""
    peaks = abs(ours).max(axis=0)
    return float((abs(ours - theirs) / np.where(peaks > 0, peaks, 1e-9 * peaks.max())).max())


def imported(path: Path) -> float:
    document = libsbml.readSBMLFromFile(str(path))
    names = [species.getId() for species in document.getModel().getListOfSpecies()]
    times = np.linspace(0, 350, 351)
    runs = sv.simulate(sv.read_sbml(path), times=times, engine="ode")
    ours = np.stack([runs.count(name).values[0] for name in names], axis=1)
    return difference(ours, solved(path, times, names))


def exported(model: sv.Model, end: float, path: Path) -> tuple[int, float]:
    """The errors that libSBML finds, with every check on, and the difference."""
    sv.write_sbml(model, path)
    document = libsbml.readSBMLFromFile(str(path))
    document.checkConsistency()
    errors = sum(map(document.getNumErrors, (libsbml.LIBSBML_SEV_ERROR, libsbml.LIBSBML_SEV_FATAL)))
    sbml = document.getModel()
    names = [species.getId() for species in sbml.getListOfSpecies()]
    names += [rule.getVariable() for rule in sbml.getListOfRules() if rule.isRate()]
    # Between the pulses, as the two need not agree on which side of one an output falls.
    elapsed = np.append(0, np.arange(0.25, end, 0.5))
    runs = sv.simulate(model, times=model.start + elapsed, engine="ode")
    ours = np.hstack([runs.record.counts[0], runs.record.outcomes[0]])
    return errors, difference(ours[1:], solved(path, elapsed, names)[1:])


def main(folder: Path) -> int:
    failed = False
    for path in sorted(folder.glob("*.xml")):
        gap = imported(path)
        failed |= not gap < LIMIT
        print(f"read  {path.stem:20} difference {gap:.1e}", flush=True)
    models = {"sti": (workloads.sti(1e5), 10), "pulses and costs": (pulses_and_costs(), 10)}
    for name, kind in sv.published.BY_NAME.items():
        model = kind().build()
        models[name] = model, max(kind.times) - model.start
    with tempfile.TemporaryDirectory() as scratch:
        for name, (model, end) in models.items():
            errors, gap = exported(model, end, Path(scratch, f"{name}.xml"))
            failed |= errors > 0 or not gap < LIMIT
            print(f"wrote {name:20} difference {gap:.1e}, {errors} errors in libSBML", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))

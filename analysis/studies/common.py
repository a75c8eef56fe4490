"""The study that the scripts in this folder run."""

import hashlib

import stochvax as sv

SIR = sv.Model(
    states=["S", "I", "R"],
    parameters={"beta": 0.3, "gamma": 0.1, "coverage": 0, "share": "I / N"},
    flows=[
        sv.Flow("infection", "S", "I", rate="beta * share"),
        sv.Flow("recovery", "I", "R", rate="gamma"),
    ],
    events=[sv.Pulse("campaign", "S", "R", fraction="coverage", at=[30])],
    initial={"S": 4990, "I": 10},
)
KEEP = {"I": "I", "share": "share", "infection": "infection"}


def study(sets=20, **options):
    """Two scenarios. The sets with a negative rate fail."""
    usual = {
        "scenarios": {"none": {}, "campaign": {"coverage": 0.4}},
        "sets": sv.latin_hypercube({"beta": (0.15, 0.4), "gamma": (-0.01, 0.19)}, sets, seed=1),
        "keep": KEEP,
        "times": range(0, 201, 10),
        "seed": 1,
    }
    return sv.sweep(SIR, **(usual | options))


def fingerprint(result):
    """A hash of every bit of the values, and of the failures."""
    found = hashlib.sha256(result.failures.to_csv().encode())
    for name in KEEP:
        found.update(result[name].values.tobytes())
    return found.hexdigest()[:16]

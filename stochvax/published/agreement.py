"""What every reproduction does: solve many scenarios, and check them against a paper."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

import pandas as pd

from stochvax.published.base import Published
from stochvax.results.findings import Findings
from stochvax.results.runs import Runs
from stochvax.running.progress import tracking

Key = TypeVar("Key")


def solved(scenarios: Mapping[Key, Published], **options: Any) -> Iterator[tuple[Key, Runs]]:
    """Each scenario's ODE in turn, with progress shown."""
    with tracking("Solving the scenarios") as show:
        for done, (key, scenario) in enumerate(scenarios.items()):
            show(done / len(scenarios))
            yield key, scenario.run(engine="ode", **options)


def percent_off(ours: Any, paper: Any) -> Any:
    return 100 * abs(ours / paper - 1)


def checked_against(
    paper: type[Published],
    checks: Iterable[tuple[str, float, float]],
    *,
    claim: str,
    caveat: str,
    tables: Mapping[str, pd.DataFrame],
    notes: Iterable[str],
    data: pd.DataFrame,
) -> Findings:
    """Findings that pass if, in each check, the worst difference is no more than is allowed.

    Args:
        claim: What is reproduced if they pass, as the subject of a plural verb.
        caveat: A sentence on what is not.
    """
    table = pd.DataFrame(checks, columns=["check", "worst", "allowed"])
    table["met"] = table.worst <= table.allowed
    passed = bool(table.met.all())
    return Findings(
        headline=f"{claim} are {'' if passed else 'NOT '}reproduced within tolerance. {caveat}",
        tables={**tables, "Checks against the paper": table},
        notes=[*notes, f"Source: {paper.source}"],
        data=data,
        passed=passed,
    )

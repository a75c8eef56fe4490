"""Stochastic simulation of vaccination programmes, held against the ODE limit."""

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

from stochvax.model.ageing import Ageing
from stochvax.model.errors import ModelError
from stochvax.model.frozen import Labelled
from stochvax.model.model import Model
from stochvax.model.parts import Equilibrium, Flow, Outcome, People, Pulse
from stochvax.model.quantities import Force, Ramp, Steps
from stochvax.results.findings import Findings
from stochvax.results.runs import Runs
from stochvax.running.simulate import simulate
from stochvax.scenario import Scenario
from stochvax.version import __version__

if TYPE_CHECKING:
    from stochvax import published
    from stochvax.studies.sweeps.files import load

# These bring in slow libraries, so each is imported from its module when it is first used.
_LAZY = {
    "load": "stochvax.studies.sweeps.files",
    "published": "stochvax.published",
}

# These list their own public names.
_AREAS = (
    "stochvax.model.vaccines",
    "stochvax.model.personal",
    "stochvax.running.simulation",
    "stochvax.studies.validation",
    "stochvax.studies.elimination",
    "stochvax.studies.impact",
    "stochvax.studies.sweeps",
    "stochvax.studies.calibration",
    "stochvax.formats",
    "stochvax.report",
)

__all__ = [
    "Ageing",
    "Equilibrium",
    "Findings",
    "Flow",
    "Force",
    "Labelled",
    "Model",
    "ModelError",
    "Outcome",
    "People",
    "Pulse",
    "Ramp",
    "Runs",
    "Scenario",
    "Steps",
    "__version__",
    "load",
    "published",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        for area in _AREAS:
            if not name.startswith("_") and importlib.util.find_spec(area):
                found = importlib.import_module(area)
                if name in getattr(found, "__all__", ()):
                    return getattr(found, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(_LAZY[name])
    return module if module.__name__ == f"{__name__}.{name}" else getattr(module, name)


def __dir__() -> list[str]:
    return __all__

"""The files that users bring: models and tables."""

from stochvax.formats.loading import read_scenario
from stochvax.formats.sbml.reading import read_sbml
from stochvax.formats.sbml.writing import write_sbml
from stochvax.formats.tables.frames import read_table
from stochvax.formats.tables.labelled import read_labelled
from stochvax.formats.toml.reading import read_toml
from stochvax.formats.toml.writing import write_toml

__all__ = [
    "read_labelled",
    "read_sbml",
    "read_scenario",
    "read_table",
    "read_toml",
    "write_sbml",
    "write_toml",
]

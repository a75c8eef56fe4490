"""The files that users bring: models and tables."""

from stochvax.formats.tables.frames import read_table
from stochvax.formats.tables.labelled import read_labelled

__all__ = ["read_labelled", "read_table"]

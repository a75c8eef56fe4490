"""`stochvax export`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from stochvax.cli import options as o
from stochvax.formats.loading import writer_for


def command(
    name: o.Name,
    file: Annotated[Path, typer.Argument(help="A .toml file, or an .xml file for SBML.")],
    scenario: o.Preset = None,
    settings: o.Settings = None,
    population: o.Population = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write a model out as TOML or SBML."""
    write = writer_for(file)
    write(o.find_scenario(name, scenario, settings, population), file, overwrite=overwrite)
    print(f"Wrote {file}", file=sys.stderr)

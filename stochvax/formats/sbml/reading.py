"""An SBML file as a model."""

from typing import Any

from stochvax.formats.files import FilePath
from stochvax.formats.sbml.document import read_document, time_unit
from stochvax.formats.sbml.events import Events
from stochvax.formats.sbml.mathml import CLOCK
from stochvax.formats.sbml.reactions import flows_of, stoichiometries
from stochvax.formats.sbml.symbols import Symbols
from stochvax.formats.sbml.trees import as_value, cancelled, named, number, replaced
from stochvax.model.errors import ModelError, at
from stochvax.model.model import Model
from stochvax.model.quantities import Steps, Value
from stochvax.model.syntax import Tree


def read_sbml(path: FilePath) -> Model:
    """A model in which `runs.count` gives the amount of any species, by its id.

    Each reaction must move, add or remove one individual, and events must be at fixed times.
    Whatever cannot be honoured is refused by name.
    """
    with at(str(path)):
        document = read_document(path)
        try:
            return _Reader(document.getModel()).model()
        except RecursionError:
            raise ModelError("its formulas are nested too deeply. Flatten the longest.") from None


class _Reader:
    def __init__(self, sbml: Any) -> None:
        self.sbml = sbml
        self.symbols = symbols = Symbols(sbml)
        self.states = set(symbols.states)
        self.events = Events(sbml, symbols)
        self.species = {species.getId() for species in sbml.getListOfSpecies()}
        self.sizes = {compartment.getId() for compartment in sbml.getListOfCompartments()}
        # What decides a time or a stoichiometry is written as a number, not left as a setting
        # that would do nothing.
        members = [tree for each in sbml.getListOfReactions() for tree in stoichiometries(each)]
        self.fixed = symbols.reads([*self.events.timing, *members]) & symbols.starts.keys()
        self.renamed = {CLOCK: "t"}
        if "t" in symbols.taken and "t" not in self.species:
            self.renamed["t"] = symbols.fresh("t")
        self.used: set[str] = set()

    def model(self) -> Model:
        sbml, symbols = self.sbml, self.symbols
        if not symbols.states:
            raise ModelError("it has no species that a reaction can change, so nobody to count.")
        flows = []
        for reaction in sbml.getListOfReactions():
            with at(f'reaction "{reaction.getId()}"'):
                made = flows_of(reaction, symbols, self.states, self._write)
            flows += made
            if not made:
                self.used.add(reaction.getId())
        pulses = self.events.pulses(self._write)
        initial = {state: self._write(symbols.start_of(state)) for state in symbols.states}
        return Model(
            states=[*symbols.states, *self.events.holders.values()],
            parameters=self._parameters(),
            flows=flows,
            events=pulses,
            initial=initial,
            time_unit=time_unit(sbml),
        )

    def _write(self, tree: Tree) -> float | str:
        return as_value(replaced(cancelled(tree, self.sizes), self._meaning))

    def _meaning(self, name: str) -> Tree:
        if name in self.fixed:
            return number(self.symbols.numeric(named(name)))
        if name == CLOCK and "t" in self.species:
            raise ModelError('a species is called "t", which hides the time. Rename it.')
        self.used.add(name)
        return named(self.renamed.get(name, name))

    def _parameters(self) -> dict[str, Value]:
        """All that the file defines, and the rates of the reactions that its formulas read."""
        symbols = self.symbols
        self.used |= {*self.species, *symbols.rules, *(symbols.starts.keys() - self.fixed)}
        values: dict[str, Value] = {}
        while waiting := sorted(self.used - values.keys() - self.states - {CLOCK}):
            values |= {name: self._parameter(name) for name in waiting}
        order = dict.fromkeys([*symbols.starts, *symbols.rules, *values])
        return {self.renamed.get(name, name): values[name] for name in order if name in values}

    def _parameter(self, name: str) -> Value:
        if (definition := self.symbols.definition(name)) is not None:
            return self._write(definition)
        first = self._write(self.symbols.start_of(name))
        if name not in self.events.levels:
            return first
        levels = {time: self._write(tree) for time, tree in self.events.levels[name].items()}
        return Steps(levels, before=first)

"""SBML in and out, through python-libsbml. What cannot be honoured is refused by name."""

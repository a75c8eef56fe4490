"""Labelled results, and their HDF5 form."""

"""The engines. Each takes the table of a model, and fills arrays."""

"""Models and scenarios in TOML files. The keys are the fields of the `Part` dataclasses."""

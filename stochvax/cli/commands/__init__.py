"""Each module here is the command of that name, and its function `command` does the work."""

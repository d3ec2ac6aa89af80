"""One module for each command, with `register(app)`.

Every module here loads on `--help`, so each imports what it needs inside its command.
"""

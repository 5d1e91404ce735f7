"""The largest model that is read. Each limit is far above real use, and is listed in docs/model-file.md."""

FILE_BYTES = 1_000_000
NAMES = 20_000  # entries in one table
STATES = 2_000
DEPTH = 100  # operations inside one another, with definitions written out
EXPRESSION_LENGTH = 100_000  # characters
EXPANDED_SIZE = 5_000_000  # numbers, names and operations in all equations, with definitions written out
MAGNITUDE = 1e100
POWER = 1_000  # a constant exponent; those of nested powers multiply

"""This module sets the limits on input. All lie well above real use; docs/limits.md lists them."""

FORMULA_LENGTH = 4000
FORMULA_DEPTH = 200
FORMULA_OPERATIONS = 8000  # only definitions that use each other can give so many
KINK_DEPTH = 8  # Pyomo writes min and max through abs, which doubles their operands
DEFINITIONS = 100
IMMOBILE_STATES = 3
UNKNOWNS = 50
EXPERIMENTS = 250
PARAMETERS = 900  # the elimination solver takes them in one dense matrix
RANDOM_VARIABLES = 3
BINS = 60
LINES = 10**6
ELEMENT_NODES = 750
PROBLEM_BYTES = 100 * 10**6
TABLE_BYTES = 200 * 10**6
TABLE_ROWS = 10**6
PREDICTED_POINTS = 250_000  # a prediction keeps each line's value at each point
SHEET_CELLS = 5 * 10**7  # empty ones too, at 32 bytes each in calamine
RANDOM_ELEMENTS = 10**4
RANDOM_POINTS = 24
COLLOCATION_POINTS = 5
TIME_STEPS = 10**7
SECONDS = 24 * 3600
STUDY_RUNS = 10**4

"""Limits on what a problem file or an event may ask for, so that neither can hang the daemon or exhaust memory."""

PAYLOAD_BYTES = 1_048_576
EVENT_KEYS = 2_000
RECORDS = 10_000  # of a forecast, in one payload
PATH_STEPS = 200_000  # items that a JSONPath looks at in one payload
ELEMENT_TOPICS = 20_000  # of one parameter
NAME_LENGTH = 200  # characters of a name or an event id
PARTS = 500  # with those inside others
UNITS = 20_000  # of one part
METERS = 2_000  # of one parameter
VARIABLES = 500_000
SYSTEM_STATES = 40  # that bear on one another
DELAY_SLOTS = 10_000
VALUES = 100  # in a variable's list
ARRAY_ELEMENTS = 2_000_000  # in a constant, a parameter or any value inside an expression
EXPRESSION_LENGTH = 10_000
EXPRESSION_DEPTH = 150
TOTAL_EXPRESSION_LENGTH = 100_000
OPERATIONS = 200_000_000  # to evaluate all expressions for one solution
CONSTRAINT_ROWS = 2_000_000
# The same for the evolutionary search. Past these only a solver plans a problem, so it can have no Python model.
SEARCHED_VARIABLES, SEARCHED_OPERATIONS, SEARCHED_ROWS = 10_000, 4_000_000, 50_000
PROJECTION_WORK = 200_000_000  # linear rows times the square of the variables, past which they are kept sparse

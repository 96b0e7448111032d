"""The constants that steer the default method, each with its reason.

None of them changes what is estimated. `docs/method.md` explains where each acts.
"""

# The step. Its *spread* is the standard deviation of a move along one axis.

SHARE_OF_SIZE = 0.1
TIP_GRADING = 3.0
INTERFACE_GRADING = 4.0
CUT_OFF = 6.0
OVER_CUT_OFF = 2.0
ROUGH_GRADING = 4.5
TAIL_MARGIN = 8.0
OF_A_LAYER = 0.2
OF_TIME_LEFT = 1 / 6
SHORTEST_TIME = 1 / 4096
EVEN_SHARE = 0.1

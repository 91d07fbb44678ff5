"""The marks that single solvers leave in files of a common format, which the readers look for."""

# Attributes of each of gprMax 4's datasets.
GPRMAX_OFFSET, GPRMAX_INTERVAL = "TimeSampleOffset", "SampleInterval"

SPECFEM_TRACE_NAME = r"\s*\S+\.sem[a-z]\s*$"  # the line above each trace, in one file for all
SPECFEM_TOO_LONG = 2**16 - 9999  # its SU sample count of -9999, for 32,768 samples or more

SW4_COMPONENTS = r"[XYZ]|EW|NS|UP|V(x|y|z|ew|ns|up)|Div|Curl[xyz]|U[xyz]{2}|DU[XYZ]D[XYZ]"
SW4_HEADING = "# Author: SW4"  # of its text output

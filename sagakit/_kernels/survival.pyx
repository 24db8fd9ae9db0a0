"""The work on each row of a survival model."""

cimport cython
from libc.math cimport exp

import numpy as np

include "imports.pxi"
include "vectors.pxi"
include "rows.pxi"
include "risk_sums.pxi"
include "concordance.pxi"

# One source for both builds. Each part uses only those above it.
#
# Coefficients are float64 arrays of shape (n_columns + 1, n_outputs), the intercept last.

include "basics.pxi"
include "sampler.pxi"
include "rows.pxi"
include "columns.pxi"
include "losses.pxi"
include "penalty.pxi"
include "products.pxi"
include "sweeps.pxi"
include "moments.pxi"
include "steps.pxi"
include "dense_steps.pxi"
include "catch_up.pxi"
include "records.pxi"
include "sparse_steps.pxi"
include "sparse_dual_averaging.pxi"
include "metric.pxi"
include "batch_steps.pxi"

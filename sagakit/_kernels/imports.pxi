# What every module of vector loops uses.

from libc.math cimport INFINITY, copysign, fabs, floor, hypot, log1p, sqrt
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memmove, memset

from sagakit._kernels.core cimport (
    DUAL_AVERAGING, HUBER, LOGISTIC, SAG, SAGA, SARAH, SGD, SOFTMAX, SQUARED, SVRG, Chain,
    ElasticNet, Matrix, Metric, Net, Plan, Response, Source, Steps, Targets, allow_interrupt,
    checked_rows, doubles, integers, lanes_for, padded, reserve, scratch, stored_row, threads_for,
)

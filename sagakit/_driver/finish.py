"""How far a fit goes past its proof, so that its digits are those of a direct solver."""

_DEFAULT_TOL, _TIGHT_TOL = 1e-6, 1e-10
# The objective is flat at its minimum: these shares of it are about nine and twelve digits of the
# coefficients.
_FINISHED, _POLISHED = 1e-18, 1e-24


def finished_share(tol: float, is_local: bool = True) -> float:
    """What a further Newton step may gain, as a share of the objective, when the fit ends."""
    if tol > (_DEFAULT_TOL if is_local else _TIGHT_TOL):  # on Dask, no round is cheap
        return tol
    return _FINISHED if tol > _TIGHT_TOL else _POLISHED

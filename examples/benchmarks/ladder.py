"""The time a solver needs for a given accuracy, whatever its own ``tol`` means.

The solver runs in a process of its own, and ``tol`` falls by factors of ten until a fit is
accurate enough. That one fit is its time: the best of several, if it is short.
"""

import contextlib
import multiprocessing
import os
import signal
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection

TOLERANCES = [float(f"1e-{power}") for power in range(1, 17)]
SHORT, VERY_SHORT = 2.0, 0.05  # seconds: such fits are repeated twice, and ten times
# Allowed beyond the cap for what surrounds a fit: copying the data and judging the result.
GRACE = 1.0
START_UP = 60.0

# Fits once at a tolerance, and gives the seconds of the fit alone and its error.
Attempt = Callable[[float], tuple[float, float]]


def repeats(seconds: float) -> int:
    return 10 if seconds < VERY_SHORT else 2 if seconds < SHORT else 0


def climb(attempt: Attempt, target: float, cap: float, warm_up: bool = False) -> dict:
    """Run the ladder. ``warm_up`` adds an untimed first fit, for just-in-time compilers.

    The result has the ``fits`` made, and a ``status``: "reached" with the ``seconds`` it took,
    "over" with the ``seconds`` that a fit exceeded, "inaccurate", or "failed" with a ``cause``.
    """
    context = multiprocessing.get_context("spawn")
    reader, writer = context.Pipe(duplex=False)
    process = context.Process(target=_work, args=(attempt, target, warm_up, writer))
    process.start()
    writer.close()
    fits: list[dict] = []
    try:
        return {**_watch(reader, fits, target, cap), "fits": fits}
    except EOFError:
        process.join()
        return {"status": "failed", "cause": f"exit code {process.exitcode}", "fits": fits}
    finally:
        if hasattr(os, "killpg") and process.exitcode is None:
            with contextlib.suppress(ProcessLookupError):
                # Not SIGKILL: joblib's tracker must outlive the workers to delete their files.
                os.killpg(process.pid, signal.SIGTERM)
        process.kill()
        process.join()


def _watch(reader: Connection, fits: list[dict], target: float, cap: float) -> dict:
    if not reader.poll(START_UP):
        return {"status": "failed", "cause": f"not ready after {START_UP:g} s"}
    outcome: dict = {"status": "over", "seconds": cap}
    while reader.poll(cap + GRACE):
        match reader.recv():
            case "failed", cause:
                return {"status": "failed", "cause": cause}
            case "end", _:
                return outcome if outcome["status"] == "reached" else {"status": "inaccurate"}
            case "fit", fit:
                if fits and fits[-1]["tol"] == fit["tol"]:
                    if fit["error"] > target or fit["seconds"] >= fits[-1]["seconds"]:
                        continue
                    fits.pop()
                fits.append(fit)
                if fit["error"] <= target:
                    outcome = {"status": "reached", "seconds": fit["seconds"]}
                elif fit["seconds"] > cap:
                    break
    return outcome


def _work(attempt: Attempt, target: float, warm_up: bool, pipe: Connection) -> None:
    if hasattr(os, "setpgrp"):
        os.setpgrp()  # so that any workers it starts are stopped with it
    warnings.simplefilter("ignore")
    os.environ["PYTHONWARNINGS"] = "ignore"

    def report(tol: float) -> tuple[float, float]:
        seconds, error = attempt(tol)
        pipe.send(("fit", {"tol": tol, "seconds": seconds, "error": error}))
        return seconds, error

    try:
        if warm_up:
            attempt(TOLERANCES[0])
        pipe.send(("ready", None))
        for tol in TOLERANCES:
            seconds, error = report(tol)
            if error <= target:
                for _ in range(repeats(seconds)):
                    report(tol)
                break
        pipe.send(("end", None))
    except Exception as cause:
        pipe.send(("failed", repr(cause)[:200]))


def describe(result: dict) -> str:
    """One line on a result, for the log."""
    last = result["fits"][-1] if result["fits"] else None
    detail = f" (tol {last['tol']:.0e}, error {last['error']:.0e})" if last else ""
    match result["status"]:
        case "reached":
            return f"{result['seconds']:.4f} s{detail}"
        case "over":
            return f"over {result['seconds']:.3g} s{detail and ', after' + detail}"
        case "inaccurate":
            return f"never accurate enough{detail}"
    return f"failed: {result['cause']}"

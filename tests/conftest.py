"""Settings for the whole test suite."""

import os

from hypothesis import HealthCheck, settings

# The same examples on every run. HYPOTHESIS_PROFILE=thorough draws many new ones instead.
_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=40, derandomize=True, **_COMMON)
settings.register_profile("thorough", max_examples=1000, **_COMMON)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))

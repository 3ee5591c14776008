import os

from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")

_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=30, derandomize=True, **_COMMON)
# For a wider search by hand: pytest --hypothesis-profile=thorough
settings.register_profile("thorough", max_examples=600, **_COMMON)
settings.load_profile("quick")

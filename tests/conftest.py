import signal
import threading

import pytest
from hypothesis import HealthCheck, settings

from gpudecode.engines import calibration_shots

# A shell's background job ignores Ctrl-C, and the tests' child processes would inherit that.
if threading.current_thread() is threading.main_thread():
    signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def quick_calibration(request, monkeypatch):
    """Most tests need some calibration of a cascade's gaps, and not a good one."""
    if not request.node.get_closest_marker("calibrates"):
        monkeypatch.setattr(calibration_shots, "_BATCHES", 2)
        monkeypatch.setattr(calibration_shots, "_BATCH_WORK", 1e7)

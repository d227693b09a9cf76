"""The ways of observing animals, each in a folder of its own. docs/extending.md adds one."""

from pymc_scr.observation.calls.process import CallProcess
from pymc_scr.observation.captures.process import CaptureProcess
from pymc_scr.observation.process import Process
from pymc_scr.observation.telemetry.process import TelemetryProcess
from pymc_scr.spec.source import SourceSpec

PROCESSES: dict[str, type[Process]] = {
    "count": CaptureProcess,
    "proximity": CaptureProcess,
    "multi": CaptureProcess,
    "flank": CaptureProcess,
    "acoustic": CallProcess,
    "telemetry": TelemetryProcess,
}


def process_of(source: SourceSpec) -> Process:
    """Return a new observation process for a source of data."""
    return PROCESSES[source.process](source)

"""The ways of observing animals, each in a room of its own. docs/extending.md adds one."""

from pymc_scr.encoding.process import Process
from pymc_scr.processes.calls.process import CallProcess
from pymc_scr.processes.captures.process import CaptureProcess
from pymc_scr.processes.telemetry.process import TelemetryProcess
from pymc_scr.structure.part import Part

PROCESSES: dict[str, type[Process]] = {
    "count": CaptureProcess,
    "proximity": CaptureProcess,
    "multi": CaptureProcess,
    "flank": CaptureProcess,
    "acoustic": CallProcess,
    "telemetry": TelemetryProcess,
}


def process_of(part: Part) -> Process:
    return PROCESSES[part.process](part)

"""The machine that an estimate is for: this one, or one that is described."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

from erm_backends import NUMPY
from erm_backends.cupy.backend import CupyBackend
from erm_gpu.errors import ErmError, choose
from erm_gpu.runtime import calibration
from erm_gpu.runtime.dask.connect import check_workers
from erm_gpu.runtime.memory import machine_memory, parse_size
from erm_gpu.runtime.placement import DEFAULT_THRESHOLD, Placement, Placer
from erm_gpu.runtime.threads import usable_cores


class Rates(NamedTuple):
    """Per second, in float64. The defaults are guesses for a data-centre card, a local disk and Dask."""

    host_matmul: float = 0
    """Flops."""
    host_eigh: float = 0
    """n³."""
    device_matmul: float = 1e13
    device_eigh: float = 2e11
    transfer: float = 1e10
    """Bytes between the host and a device."""
    disk: float = 1e9
    network: float = 1e9


class Device(NamedTuple):
    name: str
    max_eigh: int
    memory: int | None
    """None if its arrays are in the host's memory."""
    threshold: float
    limit: int | None = None
    """The user's bound on what stays there."""


@dataclass(frozen=True)
class Machine:
    memory: int
    """The budget of each process."""
    device: Device | None
    workers: int | None
    cores: int
    rates: Rates
    sources: Mapping[str, str]
    """For each rate: "given", "calibrated", "timed now" or "assumed"."""


def describe(backend: Any, memory: Any, device_memory: Any, workers: Any, rates: Any) -> Machine:
    check_workers(workers)
    processes = 1 + (workers or 0)
    limit = int(0.9 * machine_memory() / processes) if memory is None else parse_size(memory)
    device = _device(backend, device_memory)
    cores = max(1, usable_cores() // (workers or 1))
    found, sources = _rates(rates, device if device_memory is None else None, usable_cores() / cores)
    return Machine(limit, device, workers, cores, found, sources)


def _device(backend: Any, memory: Any) -> Device | None:
    if callable(backend):
        raise ErmError(
            "An estimate cannot follow a placement function. Give a backend's name or a Placement."
        )
    if memory is None:
        placer = Placer(backend)
        real = placer.device
        if real is None or real is NUMPY:
            return None
        return Device(real.name, real.max_eigh, real.free_memory(), placer.threshold, placer.limit)
    if not isinstance(backend, Placement):
        backend = Placement() if str(backend).lower() == "auto" else Placement(str(backend), 0)
    if not (backend.device or "cupy").lower().startswith("cupy"):
        raise ErmError(f"A device's memory describes a CuPy card, which {backend.device!r} is not.")
    checked = Placer(replace(backend, device="numpy"))
    threshold = DEFAULT_THRESHOLD if backend.threshold is None else backend.threshold
    card = CupyBackend()
    return Device(card.name, card.max_eigh, parse_size(memory, "device_memory"), threshold, checked.limit)


def _rates(given: Any, device: Device | None, sharing: float) -> tuple[Rates, dict[str, str]]:
    if not isinstance(given, Mapping | None):
        raise ErmError(f"rates= takes a dict such as {{'device_matmul': 1e13}}, not {given!r}.")
    found: dict[str, tuple[float, str]] = {}
    for name, rate in (given or {}).items():
        if not isinstance(rate, Real) or not 0 < float(rate) < math.inf:
            raise ErmError(f"The rate {name} must be a positive number, not {rate!r}.")
        found[choose("rate", str(name).replace("-", "_"), Rates._fields)] = float(rate), "given"
    if not {"host_matmul", "host_eigh"} <= set(found):
        host, source = calibration.stored("numpy"), "calibrated"
        if host is None:
            host, source = calibration.measure(NUMPY, [768]), "timed now"
        found.setdefault("host_matmul", (host.matmul_rate / sharing, source))
        found.setdefault("host_eigh", (host.eigh_rate / sharing, source))
    if device and (card := calibration.stored(device.name)):
        found.setdefault("device_matmul", (card.matmul_rate, "calibrated"))
        found.setdefault("device_eigh", (card.eigh_rate, "calibrated"))
        found.setdefault("transfer", (card.transfer_rate, "calibrated"))
    sources = {name: found[name][1] if name in found else "assumed" for name in Rates._fields}
    return Rates(**{name: rate for name, (rate, _) in found.items()}), sources

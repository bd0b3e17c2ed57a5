"""The pretended hardware: its memory, its counters and its planned faults."""

import threading
import time
from collections import Counter
from contextlib import contextmanager

active = None
"""The machine of the innermost `installed`."""


class OutOfMemoryError(MemoryError):
    pass


class CUDARuntimeError(RuntimeError):
    pass


class _ThreadState(threading.local):
    """What CuPy keeps for each thread."""

    def __init__(self):
        self.devices = [0]
        self.linalg = "ignore"


thread = _ThreadState()


class Machine:
    """What a test can read and set.

    memory: the bytes of each device. It may be changed at any time, as when another job starts.
    uploads, downloads, uploaded_bytes, downloaded_bytes: transfers.
    launches: kernels and library calls. copies: those that CuPy makes unasked, to reorder an operand.
    seconds: CPU time by kind. "device" is what a card would do, and "stand-in" what only this imitation does.
    pinned: bytes of host memory that `asarray` has staged uploads in. CuPy keeps them.
    lost: set by `fail_for_good`.
    largest_upload, largest_download: in bytes.
    allocations, eighs, products: calls so far, including failed ones.
    faults: failed allocations and eighs so far.
    used, peak: bytes held now on each device, and the most held on any.
    """

    def __init__(self, devices, missing, tf32):
        self.devices, self.missing, self.tf32 = devices, missing, tf32
        self.memory, self.pool_limit = 2**34, 0
        self.used, self.lost, self._pinned_sizes = Counter(), False, set()
        # Reentrant, because the garbage collector can free an array in the middle of an allocation.
        self._lock = threading.RLock()
        self.reset()

    def reset(self):
        """Zero the counters and drop the planned faults."""
        self.uploads = self.uploaded_bytes = self.largest_upload = 0
        self.downloads = self.downloaded_bytes = self.largest_download = 0
        self.allocations = self.eighs = self.products = self.faults = self.launches = self.copies = 0
        self.seconds, self._last_launch = Counter(), float("inf")
        self.peak = max(self.used.values(), default=0)
        self._reserved = self.used.copy()
        self._failing_allocations = self._failing_eighs = range(0)
        self._eigh_fault = None

    def fail_allocation(self, n=1, times=1):
        """Make the n-th allocation from now run out of memory, and the next `times - 1` too."""
        self._failing_allocations = range(self.allocations + n, self.allocations + n + times)

    def fail_eigh(self, n=1, times=1, how="status"):
        """Make the n-th eigh from now fail, and the next `times - 1` too.

        "status": finite garbage, or LinAlgError under `cupyx.errstate(linalg="raise")`.
        "nan values", "nan vectors": NaN with a clean status. "error": cuSOLVER refuses the call.
        """
        assert how in ("status", "nan values", "nan vectors", "error")
        self._failing_eighs = range(self.eighs + n, self.eighs + n + times)
        self._eigh_fault = how

    def fail_for_good(self, n=1):
        """Give the n-th launch from now a sticky error: from then on every call fails."""
        self._last_launch = self.launches + n - 1

    def check(self):
        if self.lost:
            raise CUDARuntimeError("cudaErrorIllegalAddress: an illegal memory access was encountered")

    @contextmanager
    def timed(self, kind):
        start = time.process_time()
        try:
            yield
        finally:
            self.seconds[kind] += time.process_time() - start

    def launch(self):
        """Count a launch, and time what is done within it."""
        with self._lock:
            self.launches += 1
            if self.launches > self._last_launch and not self.lost:
                self.lost, self.faults = True, self.faults + 1
        self.check()
        return self.timed("device")

    @property
    def pinned(self):
        return sum(self._pinned_sizes)

    def pin(self, size):
        """At least one buffer stays for each power of two that has been asked for."""
        self._pinned_sizes.add(1 << (max(size, 512) - 1).bit_length())

    def start_eigh(self):
        """Count an eigh, and say how it is to fail, if at all."""
        with self._lock:
            self.eighs += 1
            if self.eighs not in self._failing_eighs:
                return None
            self.faults += 1
            return self._eigh_fault

    def start_product(self):
        if self.missing == "toolkit":
            raise ImportError("libcublas.so.12: cannot open shared object file: No such file or directory")
        with self._lock:
            self.products += 1

    def count_upload(self, size):
        self.check()
        with self._lock:
            self.uploads += 1
            self.uploaded_bytes += size
            self.largest_upload = max(self.largest_upload, size)

    def count_download(self, size):
        self.check()
        with self._lock:
            self.downloads += 1
            self.downloaded_bytes += size
            self.largest_download = max(self.largest_download, size)

    def reserved(self, device):
        """Bytes that the pool has taken from the driver. Like CuPy's, it keeps what arrays give back."""
        return min(self._reserved[device], self.memory)

    def take(self, device, size):
        with self._lock:
            self.allocations += 1
            room = min(self.memory, self.pool_limit or self.memory) - self.used[device]
            if size > room or self.allocations in self._failing_allocations:
                self.faults += 1
                raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes.")
            self.used[device] += size
            self._reserved[device] = max(self._reserved[device], self.used[device])
            self.peak = max(self.peak, self.used[device])

    def release(self, device, size):
        with self._lock:
            self.used[device] -= size


class Allocation:
    """Memory on the current device, held as long as an array or a view refers to it."""

    size = 0

    def __init__(self, size):
        self.machine, self.device = active, thread.devices[-1]
        if size:
            self.machine.take(self.device, size)
        self.size = size

    def __del__(self):
        if self.size:
            self.machine.release(self.device, self.size)

"""How many worker processes this machine, or the container around this process, has room for."""

from contextlib import suppress
from pathlib import Path

_MEMORY_LIMITS = (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"))
_BYTES_PER_PROCESS = 250_000_000  # Python with NumPy, SciPy and a task's arrays.


def usable_cores() -> int:
    """Counts the cores that this process may use, given its affinity and a container's CPU quota."""
    from loky import cpu_count  # Only a command that spreads its work pays for this import.

    return int(cpu_count())


def default_workers() -> int:
    """One for each usable core, or as many as fit into a container's memory beside this process."""
    counts = [usable_cores()]
    for path in _MEMORY_LIMITS:
        with suppress(OSError, ValueError):  # Without a limit, the file is absent or says "max".
            counts.append(int(path.read_text()) // _BYTES_PER_PROCESS - 1)
    return max(min(counts), 1)

"""How many threads and how much memory a call may use."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

_forked = False


def _note_fork() -> None:
    global _forked
    _forked = True


# GNU OpenMP's threads do not survive a fork, and a child that waits for them hangs.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


@cache
def _cores() -> int:
    from joblib import cpu_count  # it respects the affinity mask and a container's quota, but is slow to import

    return cpu_count()


def thread_count(n_jobs: int | None) -> int:
    """The threads that ``n_jobs`` asks for, within the cores and the limit that joblib sets for its workers."""
    if _forked or n_jobs is None or n_jobs == 1:
        return 1
    cores, limit = _cores(), os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if limit.isdecimal() and int(limit) > 0:
        cores = min(cores, int(limit))
    wanted = int(n_jobs) if n_jobs > 0 else cores + 1 + int(n_jobs)
    return max(1, min(wanted, cores))


class TooLargeError(ValueError, MemoryError):
    """The input and parameters ask for more memory than there is."""


def require_memory(n_bytes: float, what: str, advice: str) -> None:
    """Refuse work that cannot fit, before anything is allocated for it."""
    small_enough_anywhere = 2**27
    if n_bytes > small_enough_anywhere and n_bytes > (limit := _memory_limit()):
        raise TooLargeError(
            f"{what} would need {n_bytes / 1e9:,.1f} GB of memory, and {limit / 1e9:,.1f} GB is available. {advice}"
        )


def _memory_limit() -> float:
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for container_limit in "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes":
        with suppress(ValueError, OSError):
            limits.append(int(Path(container_limit).read_text()))
    with suppress(ImportError):
        import resource

        if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            limits.append(max(address_space - _mapped_bytes(), 0))
    return min(limits)


def _mapped_bytes() -> int:
    """The address space that this process has used up, where the system tells."""
    with suppress(OSError):
        return int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
    return 0

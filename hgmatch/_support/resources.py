"""How many threads and how much memory a call may use. ``import hgmatch`` loads this, so it imports little."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

PROCESS, CONTROL_GROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
FORKED_WITHOUT_EXEC = 0x40  # Linux's PF_FORKNOEXEC, among a process's flags
ASSUMED_MEMORY = 2**36  # where the system does not tell: a large workstation's


def _inherited_openmp() -> bool:
    """Whether this process was forked before it imported hgmatch, and holds an OpenMP that its parent may have used."""
    with suppress(OSError, ValueError, IndexError):
        flags = int((PROCESS / "stat").read_bytes().rpartition(b")")[2].split()[6])
        return bool(flags & FORKED_WITHOUT_EXEC) and b"libgomp" in (PROCESS / "maps").read_bytes()
    return False


def _note_fork() -> None:
    global _forked
    _forked = True


# GNU OpenMP's threads do not survive a fork, and a child that waits for them hangs, whichever library started them.
_forked = _inherited_openmp()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


@cache
def _cores() -> int:
    from joblib import cpu_count  # it respects the affinity mask and a container's quota, but is slow to import

    return cpu_count()


def _configured_jobs() -> int | None:
    """The ``n_jobs`` of an enclosing ``joblib.parallel_config``. Whoever has one has imported joblib."""
    if sys.modules.get("joblib") is None:
        return None
    backend, n_jobs = sys.modules["joblib"].parallel.get_active_backend()
    return None if backend.nesting_level else n_jobs  # in a worker, those jobs are spent


def thread_count(n_jobs: int | None) -> int:
    """The threads that ``n_jobs`` asks for, within the cores and the limit that joblib sets for its workers."""
    n_jobs = _configured_jobs() if n_jobs is None else n_jobs
    if _forked or n_jobs is None or n_jobs == 1:
        return 1
    cores, limit = _cores(), os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if limit.isdecimal() and int(limit) > 0:
        cores = min(cores, int(limit))
    wanted = int(n_jobs) if n_jobs > 0 else cores + 1 + int(n_jobs)
    return max(1, min(wanted, cores))


class TooLargeError(ValueError, MemoryError):
    """The input and parameters ask for more memory than there is."""

    def __init__(self, message: str, grows_with: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.grows_with = grows_with  # parameters that are worth naming, if the user has changed them


def require_memory(n_bytes: float, what: str, advice: str, grows_with: tuple[str, ...] = ()) -> None:
    """Refuse work that cannot fit, before anything is allocated for it."""
    small_enough_anywhere = 2**27
    if n_bytes > small_enough_anywhere and n_bytes > (limit := _memory_limit()):
        need = f"would need {n_bytes / 1e9:,.1f} GB of memory, and {limit / 1e9:,.1f} GB is available"
        raise TooLargeError(f"{what} {need}. {advice}", grows_with)


def _memory_limit() -> float:
    limits = [_installed_memory(), *_group_limits()]
    with suppress(ImportError):
        import resource

        if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            limits.append(max(address_space - _mapped_bytes(), 0))
    return min(limits)


def _installed_memory() -> int:
    with suppress(AttributeError, ValueError, OSError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            return pages * os.sysconf("SC_PAGE_SIZE")
    import ctypes

    kilobytes = ctypes.c_ulonglong()
    if windows := getattr(ctypes, "windll", None):
        windows.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
    return 1024 * kilobytes.value or ASSUMED_MEMORY


def _group_limits() -> Iterator[int]:
    """Those of this process's control group and of each above it. Containers, Slurm and systemd set them."""
    groups = {"": "/", "memory": "/"}  # by controller; version 2 has one tree for all, without a name
    with suppress(OSError, ValueError):
        for line in (PROCESS / "cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), path)
    for tree, name in ("", "memory.max"), ("memory", "memory.limit_in_bytes"):
        group = PurePosixPath(groups[tree].lstrip("/"))
        for folder in group, *group.parents:
            with suppress(OSError, ValueError):  # no such group here, or "max"
                yield int((CONTROL_GROUPS / tree / folder / name).read_text())


def _mapped_bytes() -> int:
    """The address space that this process has used up, where the system tells."""
    with suppress(AttributeError, OSError):
        return int((PROCESS / "statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
    return 0

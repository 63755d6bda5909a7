"""What a whole `gridflock` command costs, in a process of its own."""

import os
import sys
import tempfile


def cost_of(*words: str, writes: bool = True) -> tuple[float, float]:
    """CPU seconds, its workers' included, and the megabytes of its largest process."""
    with tempfile.TemporaryDirectory() as folder:
        quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
        command = [sys.executable, "-m", "gridflock_tools", *words, *(["--out", folder] * writes)]
        child = os.posix_spawn(sys.executable, command, os.environ, file_actions=quiet)
        _, status, used = os.wait4(child, 0)
    if status:
        raise RuntimeError(f"gridflock {' '.join(words)} failed")
    megabyte = 2**20 if sys.platform == "darwin" else 2**10
    return used.ru_utime + used.ru_stime, used.ru_maxrss / megabyte

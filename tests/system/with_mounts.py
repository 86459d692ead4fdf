"""Run a command with the mounts of another process, whose id is the first argument."""

import ctypes
import sys
from pathlib import Path

from flexcast.cli import main

namespaces = Path("/proc", sys.argv.pop(1), "ns")
for kind in ("user", "mnt"):
    with (namespaces / kind).open() as namespace:
        assert ctypes.CDLL(None).setns(namespace.fileno(), 0) == 0
main()

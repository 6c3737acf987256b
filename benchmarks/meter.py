"""Run a command and write its seconds and peak megabytes. Usage: OUT_FILE COMMAND...

This is a process of its own because a child's peak memory starts from that of its parent.
"""

import os
import sys
import time
from pathlib import Path

start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
Path(sys.argv[1]).write_text(f"{time.perf_counter() - start} {peak_bytes / 1e6}")
sys.exit(os.waitstatus_to_exitcode(status))

"""Run a command, and print its wall time, CPU time and peak memory as a last line of JSON: python timed.py COMMAND…"""

import json
import os
import sys
import time

start = time.perf_counter()
_, status, usage = os.wait4(os.spawnvp(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)
seconds = time.perf_counter() - start
peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps({"seconds": seconds, "cpuSeconds": usage.ru_utime + usage.ru_stime, "peakMegabytes": peak / 1e6}))
sys.exit(os.waitstatus_to_exitcode(status))

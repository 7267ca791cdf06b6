"""What the benchmarks share."""

import subprocess
import sys
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # its laws and public data sets


def timed(function, repeats=1):
    """The least time of some calls, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_gigabytes():
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def apart(*arguments, ranks=0, **options):
    """The numbers that this script prints last when it is run again, in processes of its own."""
    command = [
        *(["mpiexec", "-n", str(ranks)] if ranks else []),
        sys.executable,
        sys.argv[0],
        *map(str, arguments),
    ]
    output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, **options).stdout
    return [float(word) for word in output.splitlines()[-1].split()]


def in_parallel(function, cases):
    import loky

    return list(loky.get_reusable_executor(env={"LOKY_MAX_CPU_COUNT": "1"}).map(function, *zip(*cases)))


def main(functions, *public):
    """Run the part that the command line names, or all the public ones."""
    sys.stdout.reconfigure(line_buffering=True)
    for name in sys.argv[1:2] or public:
        functions[name](*sys.argv[2:])

"""`python -m benchmarks [NAME ...]`. The exit status is 1 if a target is missed."""

import logging
import sys

import pytest

from benchmarks import cpu, firmware, firmware_traffic, line, memory, report, storage, trouble

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        firmware.firmware_jobs,
        firmware.firmware_keys,
        firmware_traffic.firmware_sends,
        cpu.per_message,
        line.restart,
        storage.requests,
        memory.imports,
        trouble.latency,
        line.throughput,
        trouble.reboot,
        cpu.growth,
        memory.soak,
        memory.decode,
    )
}


def main(names: list[str]) -> int | str:
    if unknown := set(names) - BENCHMARKS.keys():
        return f"There is no benchmark {min(unknown)!r}; there are {', '.join(BENCHMARKS)}"
    logging.getLogger().addHandler(logging.NullHandler())  # Faults are staged, and both warn.
    print(report.HEADER)
    missed = False
    for name in names or BENCHMARKS:
        try:
            for row in BENCHMARKS[name]():
                print(row, flush=True)
                missed |= not row.met
        except pytest.skip.Exception as reason:  # The emulator is shared with the tests.
            print(f"{name} is left out: {reason}")
    return missed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

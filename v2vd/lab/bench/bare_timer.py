"""A process that only waits on a timerfd. It reads a start, a stop and a step, and prints when it woke."""

import ctypes
import os
import sys
import time

_ABSOLUTE = 1
_SECOND_NS = 1_000_000_000


def wake_ups(start_ns: int, stop_ns: int, step_ns: int) -> list[int]:
    libc = ctypes.CDLL(None, use_errno=True)
    timer = libc.timerfd_create(time.CLOCK_REALTIME, 0)
    itimerspec = (ctypes.c_long * 4)(*divmod(step_ns, _SECOND_NS), *divmod(start_ns, _SECOND_NS))
    if timer < 0 or libc.timerfd_settime(timer, _ABSOLUTE, itimerspec, None):
        sys.exit(f"there is no timerfd to compare with: {os.strerror(ctypes.get_errno())}")
    woke_ns = [0]
    while woke_ns[-1] < stop_ns:
        os.read(timer, 8)
        woke_ns.append(time.time_ns())
    return woke_ns[1:]


if __name__ == "__main__":
    print(flush=True)
    print(wake_ups(*map(int, sys.stdin.read().split())))

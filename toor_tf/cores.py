"""How many CPU cores this process may use, and how its threads take turns on them."""

import os
import threading


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


# A thread holds this while it decodes an image or embeds a batch. If more of them ran than there are
# cores, the system would interleave them, and each would keep evicting the other's data from the caches.
CORE_TURN = threading.Semaphore(core_count())

"""A program that sees to it that its parent stops, even inside compiled code.

Standard input brings a byte for each signal that the parent gets. The parent ends this process as
soon as it can stop by itself. It imports nothing of ours, so that it starts at once.
"""

import os
import sys
import time

_INTERRUPT, _KILL, _TERMINATE = 2, 9, 15
_GRACE_SECONDS, _LAST_SECONDS = 3.0, 1.5  # Within five, with time to clean up.


def watch(parent: int, may_kill: bool) -> None:
    while (received := os.read(0, 1)) and received[0] not in (_INTERRUPT, _TERMINATE):
        pass
    if not received:
        return
    time.sleep(_GRACE_SECONDS)
    if os.getppid() == parent:
        os.kill(parent, received[0])
    time.sleep(_LAST_SECONDS)
    if os.getppid() == parent and may_kill:
        cursor = "\x1b[?25h\n" if os.isatty(2) else ""  # The progress bar hides it.
        text = "Stopped by force, inside compiled code. The last checkpoint, if any, stands."
        try:
            os.write(2, f"{cursor}{text}\n".encode())
        finally:
            os.kill(parent, _KILL)


if __name__ == "__main__":
    watch(int(sys.argv[1]), sys.argv[2] == "True")

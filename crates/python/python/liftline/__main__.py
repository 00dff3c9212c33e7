"""The `liftline` command, as the wheel installs it."""

import signal
import sys

from ._native import run_command


def main() -> int:
    # Python would only note a Ctrl-C, and act on it after the command has ended.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return run_command(["liftline", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())

"""`python -m da_core` is the `ellida` command."""

import sys

from da_core.cli import main

if __name__ == "__main__":
    sys.exit(main())

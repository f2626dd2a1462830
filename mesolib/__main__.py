"""``python -m mesolib``."""

import sys

from mesolib.cli import main

if __name__ == "__main__":
    sys.exit(main())

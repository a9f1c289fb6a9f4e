"""``python -m survmodels``."""

import sys

from survmodels.cli import main

if __name__ == "__main__":
    sys.exit(main())

"""``python -m fastdeblur``."""

import sys

from fastdeblur.cli import main

if __name__ == "__main__":
    sys.exit(main())

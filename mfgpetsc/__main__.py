"""`python -m mfgpetsc` is the `mfgpetsc` command."""

import sys

from .cli import main

sys.exit(main())

"""`python -m vlcbo`."""

import sys

from vlcbo.cli import main

sys.exit(main())

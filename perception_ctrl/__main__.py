"""`python -m perception_ctrl` is `perception-ctrl`."""

import sys

from perception_ctrl.commands.main import main

if __name__ == "__main__":
    sys.exit(main())

import sys

from tvp_models.cli import main

sys.exit(main())

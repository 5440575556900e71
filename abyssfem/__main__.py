import sys

from abyssfem.cli import main

sys.exit(main())

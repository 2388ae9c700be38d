import sys

from gpudecode.cli.main import main

sys.exit(main())

"""`python -m trilevel`, for where the `trilevel` script is not on the PATH."""

from trilevel.cli import main

raise SystemExit(main())

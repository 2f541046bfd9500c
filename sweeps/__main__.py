"""`python -m sweeps` is the `eegsweep` command."""

from sweeps.cli.main import main

main()

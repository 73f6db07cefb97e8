import sys
from pathlib import Path

from .shadowing import ROOT

# `python -m` puts the working folder first on the path, where the user's files would hide our packages.
if not sys.flags.safe_path and Path(sys.path[0]).resolve() == Path.cwd().resolve() != ROOT:
    del sys.path[0]

from .cli.app import main

main()

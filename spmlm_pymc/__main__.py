"""`python -m spmlm_pymc` is `spmlm`."""

from spmlm_pymc.cli import main

if __name__ == "__main__":
    raise SystemExit(main())

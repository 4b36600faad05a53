"""``python -m stochsim`` is the ``stochsim`` command."""

from stochsim.cli import main

if __name__ == "__main__":
    raise SystemExit(main())

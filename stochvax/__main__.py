"""`python -m stochvax` is the `stochvax` command."""

from stochvax.cli import main

if __name__ == "__main__":
    main()

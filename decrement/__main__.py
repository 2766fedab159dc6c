"""`python -m decrement` is the `decrement` command."""

from decrement.cli import main

if __name__ == "__main__":
    main()

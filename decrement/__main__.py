"""`python -m decrement` is the `decrement` command."""

from decrement.cli import program

if __name__ == "__main__":
    program()

"""`python -m oamflow`."""

from oamflow.cli import main

if __name__ == "__main__":
    main()

"""`python -m climstat`."""

from climstat.cli.main import main

if __name__ == "__main__":
    main()

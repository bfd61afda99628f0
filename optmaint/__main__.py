"""`python -m optmaint`."""

from optmaint.cli import main

if __name__ == "__main__":
    main()

"""`python -m varsfusi`."""

from varsfusi.cli.main import main

if __name__ == "__main__":
    main()

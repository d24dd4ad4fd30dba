"""The same as `varsfusi train`."""

import sys

from varsfusi.cli.main import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])

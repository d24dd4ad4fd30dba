"""The benchmark's figures: kinds of panel, and their places in the paper."""

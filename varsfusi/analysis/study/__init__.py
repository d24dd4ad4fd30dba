"""A study: its runs in one space, their regions, the group's tests and the report."""

"""Measurements that are too slow, or too dependent on an idle machine, for the tests."""

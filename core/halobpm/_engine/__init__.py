"""The sums of `aggregate.py`, made fast enough to toggle. Tests hold the two equal."""

"""Makes the sums of `aggregate.py` fast. Nothing here changes what they mean."""

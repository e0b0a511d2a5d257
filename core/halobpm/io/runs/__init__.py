"""Makes a run from tables: finds which column is which and in what unit, and joins several files."""

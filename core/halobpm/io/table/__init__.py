"""A file of any format is read as a table of named columns. This package defines that table."""

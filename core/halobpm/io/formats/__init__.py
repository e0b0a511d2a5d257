"""Opens a file of any format as a table, and writes halobpm's own formats."""

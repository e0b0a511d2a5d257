"""What a user may choose, and how it is written as flags, links and settings files."""

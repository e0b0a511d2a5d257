"""The runs that a server offers, and following their files as they grow."""

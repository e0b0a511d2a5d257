"""Reads runs from files, and writes them."""

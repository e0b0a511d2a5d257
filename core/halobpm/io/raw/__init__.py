"""Reads a manifest and its raw spectra, in the layouts that instruments and groups save them in."""

"""Serves the page, and decides who may see it. The web stack loads only once serving starts."""

"""Simulated runs."""

from ._demo import demo_run

__all__ = ["demo_run"]

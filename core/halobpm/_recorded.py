"""What a run made from raw spectra says of its making. That may come from any file, so nothing is assumed."""

from typing import Any

from .run import Run


def recorded_lambda_mev(run: Run) -> float | None:
    """The Λ that produced the run's η."""
    value = _at(run._provenance, "processing", "settings", "lambda_mev")
    return value if isinstance(value, float) else None


def recorded_warnings(run: Run) -> list[str]:
    warnings = _at(run._provenance, "processing", "warnings")
    return [str(warning) for warning in warnings] if isinstance(warnings, list) else []


def _at(record: Any, *keys: str) -> Any:
    for key in keys:
        record = record.get(key) if isinstance(record, dict) else None
    return record

"""The text format of the AxionLimits collection: rows of mass and coupling, with rows of 1 closing bands."""

from halobpm.results import Claim, Claims, format_percent
from halobpm.units import g_agg_per_gev, mass_ev

from .statement import Statement

_CLOSED = "1e0"


def text(statement: Statement) -> str:
    analysis = statement.analysis
    bands: list[list[Claim]] = []
    for window in Claims(analysis).rows():
        if window.limit_bpm is not None:
            if not bands or bands[-1][-1].high_hz != window.low_hz:
                bands.append([])
            bands[-1].append(window)

    rows: list[tuple[float, str]] = []
    for band in bands:
        rows.append((band[0].low_hz, _CLOSED))
        for window in band:
            ends = [window.low_hz, window.high_hz]
            couplings = g_agg_per_gev(window.limit_bpm or 0, ends, analysis.settings.lambda_mev)
            rows += [(end, f"{coupling:.7e}") for end, coupling in zip(ends, couplings, strict=True)]
        rows.append((band[-1].high_hz, _CLOSED))

    level = format_percent(analysis.settings.level)
    comments = [
        statement.marked(f"BPM limit of each window, at a prior update of {level}"),
        *statement.lines(),
        "Each window is a step with a row at either end. Rows of 1 close the bands, which end wherever "
        "no limit is claimed." if bands else "No window has a limit, so the rows exclude nothing.",
        "m_a [eV]  g_agamma [GeV^-1]",
    ]  # fmt: skip
    lines = [f"# {comment}" for comment in comments]
    for frequency, coupling in rows or [(end, _CLOSED) for end in analysis.band_hz]:
        lines.append(f"{mass_ev(frequency):.14e}\t{coupling}")
    return "\n".join(lines) + "\n"

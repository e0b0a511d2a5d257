"""The text format of the AxionLimits collection: rows of mass and coupling, with rows of 1 closing bands."""

from halobpm.units import mass_ev

from ..scenes.scene import pieces_of
from .limit_curve import limit_curve
from .statement import Statement, plain

_CLOSED = "1e0"


def text(statement: Statement) -> str:
    analysis, curve = statement.analysis, limit_curve(statement.analysis)
    rows: list[tuple[float, str]] = []
    for hz, limits in pieces_of(*curve.line):
        steps = zip(hz.tolist(), (f"{limit:.7e}" for limit in limits), strict=True)
        rows += [(hz[0], _CLOSED), *steps, (hz[-1], _CLOSED)]

    comments = [
        statement.marked(plain(curve.title)),
        *statement.lines(),
        f"Each {curve.step} is a step with a row at either end. Rows of 1 close the bands, which end "
        "wherever no limit is claimed." if rows
        else f"No {curve.step} has a limit, so the rows exclude nothing.",
        "m [eV]  kinetic mixing chi" if curve.on_mixing else "m_a [eV]  g_agamma [GeV^-1]",
    ]  # fmt: skip
    lines = [f"# {comment}" for comment in comments]
    for frequency, coupling in rows or [(end, _CLOSED) for end in analysis.band_hz]:
        lines.append(f"{mass_ev(frequency):.14e}\t{coupling}")
    return "\n".join(lines) + "\n"

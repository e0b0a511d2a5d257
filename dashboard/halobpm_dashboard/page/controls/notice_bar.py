"""The bar under the headline: the worst notice, the others behind their count, and the changed options."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from halobpm import InputError
from halobpm.results import SEVERITIES, Notice, count, notices_for, selection_rows
from halobpm.settings import as_band
from halobpm.simulation import paper_adjustments
from halobpm.units import format_band

from ...choices import DEFAULTS, OPTIONS, differing, with_powers
from ..bridge import Bridge
from ..state import State

_MOST_LISTED = 5
_NEEDED_BY = {
    "field_t": ["polarization"],
    "run_density": ["quote_density"],
    "planned_scans": ["threshold", "rescan_depth"],
}
_NOT_THE_PAPERS_RATIO = (
    "The paper's 1.36 comes from HAYSTAC's measured run. This run is simulated, with noise of its own, and "
    "the ratio scatters by about 0.1 from one such run to the next."
)


def add_notice_bar(state: State, bridge: Bridge) -> None:
    def show() -> None:
        notices = sorted(_notices(state), key=lambda notice: SEVERITIES.index(notice.severity))
        bridge.fill("warnings", state=state, notices=notices, chips=_chips(state), remedy_label=_remedy_label)

    def restore_default(name: str, entry: str | None) -> None:
        if entry is not None:
            state.change(
                **{name: [other for other in getattr(state.choices.settings, name) if other != entry]}
            )
            return
        try:
            state.change(**_defaults(name, *(["reset_top"] if name == "reset" else [])))
        except InputError:
            state.change(**_defaults(name, *_NEEDED_BY.get(name, ())))

    bridge.handle(apply_remedy=lambda remedy: state.change(**remedy), restore_default=restore_default)
    state.on_change(show, "analysis", "source", "compared", "unit_name", "changed_on_disk")


def _notices(state: State) -> Iterator[Notice]:
    analysis, unit = state.analysis, state.unit
    if state.source.note:
        yield Notice("warning", state.source.note)
    yield from notices_for(analysis, unit.format, unit.format)
    if state.compared:
        own = unit.at(sum(state.compared.band_hz) / 2)
        for notice in notices_for(state.compared, own.format, own.format):
            # It must not push aside a grave notice about the open run, and its remedy would change both.
            severity = "note" if notice.severity == "note" else "warning"
            yield replace(notice, severity=severity, text=f"In the compared run: {notice.text}", remedy={})  # type: ignore[arg-type]
    if state.source.is_demo and _is_adjusted_as_in_the_paper(state):
        yield Notice("note", _NOT_THE_PAPERS_RATIO)
    if omitted := analysis.omitted:
        more = f" and {len(omitted) - _MOST_LISTED:,} more" if len(omitted) > _MOST_LISTED else ""
        bands = ", ".join(map(format_band, omitted[:_MOST_LISTED]))
        yield Notice("note", f"The limits say nothing about the omitted {bands}{more}.")
    for label, text in selection_rows(analysis)[:_MOST_LISTED]:
        yield Notice("note", f"{label}: {text}.")
    if reading := state.source.run.provenance.get("reading"):
        yield Notice("note", f"How the file was read: {' '.join(reading)}")


def _is_adjusted_as_in_the_paper(state: State) -> bool:
    paper, settings = paper_adjustments(), state.analysis.settings
    resets = {as_band(entry, settings.cluster) for entry in paper["reset"]}
    return resets <= set(state.analysis.resets) and set(paper["drop_scan"]) <= set(settings.drop_scan)


def _defaults(*names: str) -> dict[str, Any]:
    return {name: getattr(DEFAULTS, name) for name in names}


def _chips(state: State) -> dict[tuple[str, str | None], str]:
    """A few words for each option that is not at its default, by its name and any entry of its list."""
    analysis, settings = state.analysis, state.analysis.settings
    counted = {
        "reset": f"{count(analysis.n_reset_bins, 'bin')} reset",
        "omit": f"{count(len(settings.omit), 'range')} omitted",
        "drop_scan": f"scan {', '.join(map(str, settings.drop_scan))} dropped",
    }
    chips: dict[tuple[str, str | None], str] = {}
    for option in differing(settings, DEFAULTS):
        name = "reset" if option.name == "reset_top" else option.name
        if name in counted or not option.repeatable:
            chips[name, None] = counted.get(name) or _described(name, getattr(settings, name))
        else:
            chips |= {(name, entry): _described(name, entry) for entry in getattr(settings, name)}
    return chips


def _described(name: str, value: Any) -> str:
    if OPTIONS[name].is_switch:
        return OPTIONS[name].label + ("" if value else " off")
    values = value if isinstance(value, tuple | list) else [value]
    texts = (with_powers(f"{each:g}") if isinstance(each, float) else str(each) for each in values)
    return f"{OPTIONS[name].label} {', '.join(texts)}"


def _remedy_label(remedy: Mapping[str, Any]) -> str:
    return "Apply: " + ", ".join(_described(name, value) for name, value in remedy.items())

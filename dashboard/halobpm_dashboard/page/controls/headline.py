"""The top of the page: the run's name, the verdict, the limits, the changed options and the notices."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import accumulate
from typing import Any, Literal

from halobpm import Analysis, InputError
from halobpm.common.wording import count
from halobpm.processing.processed import advised_settings
from halobpm.results.notices import notices_for
from halobpm.results.summary import extent, selection_rows
from halobpm.results.verdict import SEVERITIES, Excess, Notice, excesses_of, hidden_excesses, verdict_of
from halobpm.settings import as_band
from halobpm.simulation.demo import paper_adjustments
from halobpm.units import format_band

from ...catalog.reprocessing import baseline_texts, flag_texts
from ...catalog.sources import Source
from ...choices.couplings import with_powers
from ...choices.options import OPTIONS, differing
from ..bridge import Bridge
from ..state import MOST_TITLE_CHARACTERS, State

_MOST_LISTED = _MOST_EXCESSES = 5
_ROOM_FOR_CHIPS = 44  # In letters. Further chips wait behind their count.
_NEEDED_BY = {
    "field_t": ["polarization"],
    "run_density": ["quote_density"],
    "planned_scans": ["threshold", "rescan_depth"],
}
_NOT_THE_PAPERS_RATIO = (
    "The paper's 1.36 comes from HAYSTAC's measured run. This run is simulated, with noise of its own, and "
    "the ratio scatters by about 0.1 from one such run to the next."
)


def add_headline(state: State, bridge: Bridge) -> None:
    """Adds the run's name, the verdict and the limits, and the buttons that undo and clear."""

    def show_numbers() -> None:
        verdict = verdict_of(state.analysis)
        bridge.fill(
            "result-numbers",
            state=state,
            analysis=state.analysis,
            verdict=verdict,
            unit=state.unit,
            change=_change,
            excesses=list(excesses_of(state.analysis, _MOST_EXCESSES)) if verdict.excess else [],
            most_excesses=_MOST_EXCESSES,
        )

    def show_title() -> None:
        about = {"source": state.source, "analysis": state.analysis, "extent": extent(state.analysis)}
        bridge.fill("run-title", state=state, longest=MOST_TITLE_CHARACTERS, **about)

    def apply_paper_adjustments() -> None:
        adjustments, settings = paper_adjustments(), state.choices.settings
        state.change(**{name: [*getattr(settings, name), *more] for name, more in adjustments.items()})

    bridge.handle(
        set_title=lambda form: setattr(state, "title", form["title"].strip()[:MOST_TITLE_CHARACTERS]),
        undo=state.undo,
        redo=state.redo,
        clear=lambda: state.change(reset=(), reset_top=0, drop_scan=()),
        adjust_as_paper=apply_paper_adjustments,
        set_unit=lambda name: setattr(state, "unit_name", name if name in state.units else "ksvz"),
        dismiss=lambda: None,  # Every action clears the notices.
        stop=state.actions.cancel,
    )
    state.on_change(show_title, "title", "not_kept", "is_following", "analysis")
    bridge.show_to_all(show_numbers, "analysis", "unit_name")
    state.on_change(lambda: bridge.fill("notices", state=state), "notices", "busy", "missing")


def _change(now: float | None, untouched: float | None) -> str:
    """How far the adjustments have moved a number. It is empty if only one of the two exists."""
    if now is None or not untouched:
        return "unchanged" if now == untouched else ""
    percent = 100 * (now / untouched - 1)
    if abs(percent) < 0.005:
        return "±0.00%"
    return f"{'▲ +' if percent > 0 else '▼ −'}{abs(percent):.{2 if abs(percent) < 10 else 0}f}%"


def add_notices(state: State, bridge: Bridge) -> None:
    """Adds a chip for each changed option, a banner for what forbids quoting, and the fold of all notices."""

    def show() -> None:
        notices = sorted(_notices(state), key=lambda notice: SEVERITIES.index(notice.severity))
        chips = list(_chips(state).items())
        lengths = accumulate(len(text) + 5 for _, text in chips)
        n_in_sight = max(sum(length <= _ROOM_FOR_CHIPS for length in lengths), 1)
        shared = {"state": state, "remedy_label": _remedy_label}
        hidden = hidden_excesses(state.analysis) or _excess_processed_away(state)
        bridge.fill(
            "warnings",
            hides_an_excess=bool(hidden),
            notices=notices,
            chips=chips[:n_in_sight],
            more=chips[n_in_sight:],
            **shared,
        )
        faults = verdict_of(state.analysis).faults
        bridge.fill("banner", faults=faults, fitting=_baseline_that_fits(state.source), **shared)

    def choose_baseline() -> None:
        served = flag_texts(state.catalog.processing.flags)
        changes = {**state.source.changes, **_baseline_that_fits(state.source)}
        state.reprocess({flag: text for flag, text in changes.items() if text != served[flag]})

    def restore_default(name: str, entry: str | None) -> None:
        if name == "plan":
            state.set_plan({})
        elif name == "processing":
            state.reprocess({flag: text for flag, text in state.source.changes.items() if flag != entry})
        elif entry is not None:
            state.change(**{name: [each for each in getattr(state.choices.settings, name) if each != entry]})
        else:
            try:
                state.change(**_defaults(state, name, *(["reset_top"] if name == "reset" else [])))
            except InputError:
                state.change(**_defaults(state, name, *_NEEDED_BY.get(name, ())))

    bridge.handle(
        apply_remedy=lambda remedy: state.change(**remedy),
        restore_default=restore_default,
        choose_baseline=choose_baseline,
    )
    bridge.show_to_all(
        show, "analysis", "choices", "plan", "source", "compared", "unit_name", "changed_on_disk"
    )


def _notices(state: State) -> Iterator[Notice]:
    """The library's notices on the open run and the compared one, and those on how the page got them."""
    analysis, unit = state.analysis, state.unit
    if state.source.note:
        yield Notice("warning", state.source.note)
    yield from notices_for(analysis, unit.format, unit.format)
    if excess := _excess_processed_away(state):
        found = excess.described(lambda coupling: unit.format(coupling, excess.frequency_hz))
        text = f"As it was served, this run has an excess at {found}. Your processing has taken it away."
        yield Notice("warning", f"{text} The verdict and the limits no longer speak of it.")
    if state.compared:
        own = unit.at(state.compared.quoted.centre_hz)
        for notice in notices_for(state.compared, own.format, own.format):
            # It must not push aside a grave notice about the open run, and its remedy would change both.
            severity: Literal["note", "warning"] = "note" if notice.severity == "note" else "warning"
            yield Notice(severity, f"In the compared run: {notice.text}")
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


def _excess_processed_away(state: State) -> Excess | None:
    """The excess of the served run, if the viewer's processing has none there."""
    if not state.source.changes or not (served := state.served_source):
        return None
    with suppress(InputError):  # The options may name a scan or a range that only the new run has.
        for excess in excesses_of(Analysis(served.run, state.untouched.settings), _MOST_EXCESSES):
            low, high = as_band(excess.frequency_hz, state.analysis.settings.cluster)
            # Any number of stronger ones may have come, so its cluster is judged alone.
            others = [(0, low), (high, high + state.untouched.band_hz[1])]
            if not verdict_of(state.untouched.replace(reset=others)).excess:
                return excess
    return None


def _baseline_that_fits(source: Source) -> dict[str, str]:
    """The changes that give a baseline that fits. Empty unless the one that was asked for does not."""
    advised = advised_settings(source.processed) if source.processed else None
    return baseline_texts(advised) if advised else {}


def _is_adjusted_as_in_the_paper(state: State) -> bool:
    paper, settings = paper_adjustments(), state.analysis.settings
    resets = {as_band(entry, settings.cluster) for entry in paper["reset"]}
    return resets <= set(state.analysis.resets) and set(paper["drop_scan"]) <= set(settings.drop_scan)


def _defaults(state: State, *names: str) -> dict[str, Any]:
    return {name: getattr(state.defaults, name) for name in names}


def _chips(state: State) -> dict[tuple[str, str | None], str]:
    """A few words for each option that is not at its default, by its name and any entry of its list."""
    analysis, settings = state.analysis, state.analysis.settings
    counted = {
        "reset": f"{count(analysis.n_reset_bins, 'bin')} reset",
        "omit": f"{count(len(settings.omit), 'range')} omitted",
        "band": "Your band",
        "drop_scan": f"scan {', '.join(map(str, settings.drop_scan))} dropped",
    }
    chips: dict[tuple[str, str | None], str] = {}
    for flag, text in state.source.changes.items():
        chips["processing", flag] = f"{flag.removesuffix('-hz').capitalize()} {text or 'default'}"
    for option in differing(settings, state.defaults):
        name = "reset" if option.name == "reset_top" else option.name
        if name in counted or not option.repeatable:
            chips[name, None] = counted.get(name) or _option_text(name, getattr(settings, name))
        else:
            chips |= {(name, entry): _option_text(name, entry) for entry in getattr(settings, name)}
    return chips | ({("plan", None): "Your plan"} if state.plan else {})


def _option_text(name: str, value: Any) -> str:
    if OPTIONS[name].is_switch:
        return OPTIONS[name].label + ("" if value else " off")
    values = value if isinstance(value, tuple | list) else [value]
    texts = (with_powers(f"{each:g}") if isinstance(each, float) else str(each) for each in values)
    return f"{OPTIONS[name].label} {', '.join(texts)}"


def _remedy_label(remedy: Mapping[str, Any]) -> str:
    return "Apply: " + ", ".join(_option_text(name, value) for name, value in remedy.items())

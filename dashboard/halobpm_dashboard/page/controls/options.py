"""A control for every analysis option."""

from halobpm.results import scan_key

from ...choices import DEFAULTS, OPTIONS, without_powers
from ..bridge import Bridge
from ..state import State


def add_options(state: State, bridge: Bridge) -> None:
    def show() -> None:
        used = set(state.analysis.scans)
        scans = {label: label in used for label in state.source.run.scans}
        bridge.fill("options", options=OPTIONS, analysis=state.analysis, scans=scans)

    def set_option(name: str, text: str) -> None:
        state.change(**{name: OPTIONS[name].parse(without_powers(text))})

    def add_entry(name: str, form: dict[str, str]) -> None:
        state.change(**{name: [*getattr(state.choices.settings, name), form["entry"]]})

    def switch_scan(label: str, used: bool) -> None:
        others = [
            other for other in state.choices.settings.drop_scan if scan_key(str(other)) != scan_key(label)
        ]
        state.change(drop_scan=others if used else [*others, label])

    def restore_defaults() -> None:
        kept = ("reset", "omit", "drop_scan")
        state.change(**{name: getattr(DEFAULTS, name) for name in OPTIONS if name not in kept})

    bridge.handle(
        set_option=set_option, add_entry=add_entry, switch_scan=switch_scan, restore_defaults=restore_defaults
    )
    state.on_change(show, "analysis")

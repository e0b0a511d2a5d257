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
        option, text = OPTIONS[name], without_powers(text)
        state.change(**{name: text.split() if option.repeatable else option.parse(text)})

    def switch_scan(label: str, used: bool) -> None:
        others = [
            other for other in state.choices.settings.drop_scan if scan_key(str(other)) != scan_key(label)
        ]
        state.change(drop_scan=others if used else [*others, label])

    def restore_defaults() -> None:
        kept = ("reset", "omit", "drop_scan")
        state.change(**{name: getattr(DEFAULTS, name) for name in OPTIONS if name not in kept})

    bridge.handle(set_option=set_option, switch_scan=switch_scan, restore_defaults=restore_defaults)
    state.on_change(show, "analysis")

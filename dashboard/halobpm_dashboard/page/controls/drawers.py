"""The drawers of options and of exports."""

from functools import partial

from halobpm.rows.scans import scan_key

from ...choices.couplings import without_powers
from ...choices.options import GROUPS, OPTIONS
from ...exports.formats import DOWNLOADS
from ..bridge import Bridge
from ..state import State


def add_options(state: State, bridge: Bridge) -> None:
    """Adds a control for every analysis option."""

    def show() -> None:
        used = set(state.analysis.scans)
        scans = {label: label in used for label in state.source.run.scans}
        bridge.fill("options", groups=GROUPS, options=OPTIONS, analysis=state.analysis, scans=scans)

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
        kept = ("reset", "omit", "drop_scan", "band")
        state.change(**{name: getattr(state.defaults, name) for name in OPTIONS if name not in kept})

    bridge.handle(
        set_option=set_option, add_entry=add_entry, switch_scan=switch_scan, restore_defaults=restore_defaults
    )
    bridge.show_to_all(show, "analysis")


def add_export_drawer(state: State, bridge: Bridge) -> None:
    """Adds the downloads, and the command that reproduces the page."""

    def show() -> None:
        plan = state.plan and {**state.known_for_plan, **state.plan}
        command = state.source.command(state.analysis.settings, state.catalog.shows_folders, plan)
        bridge.fill("share", command=command, downloads=DOWNLOADS, run=state.source.run)

    def export(key: str) -> None:
        download, analysis = DOWNLOADS[key], state.analysis
        make = partial(
            download.content,
            analysis,
            reasons=state.choices.reasons,
            command=state.source.command(analysis.settings, with_folder=False),
            overlays=state.published,
            screen=state.screen,
            folder=state.source.folder,
            title=state.run_title,
            minutes=state.minutes,
        )
        save = partial(bridge.download, download.file_name(analysis))
        state.actions.waiting_for(f"Making the {download.label}", make, save)

    bridge.handle(export=export)
    bridge.show_to_all(show, "analysis", "plan")

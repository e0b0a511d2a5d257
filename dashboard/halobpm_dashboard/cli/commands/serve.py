"""`halobpm serve`."""

import os
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import click

from halobpm import Analysis, InputError
from halobpm.common.atomic_output import reserve_output
from halobpm.io.published import PublishedMixing
from halobpm.io.raw.listing import files_in, is_manifest
from halobpm.processing import ProcessingSettings
from halobpm.processing.settings import ROLES

from ...catalog.reprocessing import Processing
from ...catalog.sources import Catalog, precompute
from ...catalog.watch import Follower, await_first_spectrum
from ...choices.couplings import units_of
from ...choices.options import OPTIONS
from ...choices.plan_request import parse_coupling
from ...choices.record import Record
from ...choices.resets import Choices
from ...choices.settings_file import SavedSettings
from ...server.access import PASSWORD_VARIABLE, PUBLIC_VARIABLE, Access
from ...server.serving import serve_forever
from ..options import choices_from, run_options, suited_to, was_given
from ..overlays import overlay_option, overlays_from
from ..processing_options import flags_for, processing_from, processing_options
from ..reading import READING_FLAGS, columns_from, is_demo, reading_from, reading_options, refuse_if_set


class _GroupedHelp(click.Command):
    """Lists the flags under the heading of what they are for."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        headings = {name: option.group for name, option in OPTIONS.items()}
        for heading, adding in (
            ("Reading a run", reading_options),
            ("Processing a manifest", processing_options),
        ):
            headings |= {each.name or "": heading for each in adding(click.Command("")).params}
        groups: dict[str, list[tuple[str, str]]] = {}
        for each in self.get_params(ctx):
            if row := each.get_help_record(ctx):
                groups.setdefault(headings.get(each.name or "", "Serving"), []).append(row)
        for heading, rows in groups.items():
            with formatter.section(heading):
                formatter.write_dl(rows)


@click.command(cls=_GroupedHelp)
@click.argument("runs", nargs=-1, metavar="[RUN]...")
@click.option("--port", type=click.IntRange(0, 65535), help="0 takes any free port.  [default: 5006 if free]")
@click.option(
    "--address", default="127.0.0.1", help=f"Any but loopback needs {PASSWORD_VARIABLE} set, or --public."
)
@click.option("--public", is_flag=True, envvar=PUBLIC_VARIABLE, help="Let anyone who reaches the address in.")
@click.option(
    "--allow-host", multiple=True, metavar="NAME", help="A host name that a proxy passes on. Repeatable."
)
@click.option("--no-browser", is_flag=True, help="Do not open the page.")
@click.option("--watch", is_flag=True, help="Follow runs, and folders or manifests of spectra, as they grow.")
@click.option("--goal", metavar="G", help="The coupling that the search aims at, as in 2KSVZ.")
@click.option(
    "--save", metavar="FILE", help="Open with this settings file, and keep the presenter's decisions in it."
)
@click.option(
    "--title", metavar="TEXT", help="What the page and its figures call the first run.  [default: its name]"
)
@overlay_option
@click.option(
    "--max-upload-mb",
    default=200.0,
    type=click.FloatRange(0, 1e5),
    help="The largest file that a page takes.",
)
@click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    metavar="N",
    help="How many processes work on a manifest.  [default: one a core, within a container's limits]",
)
@run_options
@processing_options
def serve(runs: tuple[str, ...], port: int | None, **options: Any) -> None:
    """Show runs in the browser, or without any a simulated demo.

    Each RUN is a file or a folder of them, or a folder or a manifest of raw spectra.
    """
    password = os.environ.get(PASSWORD_VARIABLE, "")
    access = Access(options["address"], password, options["public"], options["allow_host"])
    kept = _kept_file(options, not access.is_local)
    chosen = choices_from(options)
    choices = Choices(chosen.settings, chosen.reasons)
    runs = () if len(runs) == 1 and is_demo(runs[0]) else runs
    published = overlays_from(options["overlay"], on_mixing=None)
    processing = _processing(options | {"lambda_mev": choices.settings.lambda_mev})
    empty = [run for run in runs if options["watch"] and os.path.isdir(run) and not files_in(run)]  # noqa: PTH112
    catalog = Catalog(runs, choices, reading_from(options), published, not access.is_local, processing, empty)
    catalog.goal = _goal(options["goal"])
    catalog.title, catalog.minutes, catalog.kept = options["title"] or "", chosen.minutes, kept
    if options["watch"] and not runs:
        raise InputError("--watch needs a file or a folder to follow. Name one.")
    catalog.follower = follower = Follower(catalog) if options["watch"] else None
    catalog.refuse_missing_files()
    _refuse_idle_flags(runs, options)

    def load_runs() -> None:
        for folder in empty:
            await_first_spectrum(folder)
        catalog.check()
        # A kept file is meant for next week's run too, and a page does the processing that it asks for.
        to_check = replace(chosen, sha256=None) if kept else chosen
        to_check = replace(to_check, processing={}) if kept or catalog.first.processed else to_check
        catalog.choices = Choices(suited_to(catalog.first.run, to_check, options), chosen.reasons).replace()
        analysis = Analysis(catalog.first.run, catalog.choices.settings)
        if kept:  # The flags count as part of it from the start.
            kept.saved = replace(chosen, settings=catalog.choices.spelled_out(analysis).settings)
        elif (asked := chosen.processing if catalog.first.processed else {}) or chosen.plan:
            catalog.opened_with = SavedSettings(analysis.settings, chosen.reasons, None, asked, chosen.plan)
        for limit in published:
            if isinstance(limit, PublishedMixing) and "chi" not in units_of(analysis):
                raise InputError(
                    f"{limit.name}: this is a dark photon's kinetic mixing, which has no place on a plot "
                    "of g_aγγ. Leave it out, or give --field-t and a polarization that is not fixed."
                )
        precompute(analysis)
        if follower:
            follower.start()

    most_upload_bytes = int(options["max_upload_mb"] * 1e6)
    serve_forever(catalog, access, port, most_upload_bytes, not options["no_browser"], bool(empty), load_runs)


def _goal(text: str | None) -> float | None:
    if text is not None and not 1e-6 <= parse_coupling(text) <= 1e12:
        raise InputError(f"--goal is {text!r}, but it must be a coupling above 0, as in 2KSVZ.")
    return None if text is None else parse_coupling(text)


def _refuse_idle_flags(runs: tuple[str, ...], options: dict[str, Any]) -> None:
    """Refuses the flags that none of the served files has a use for. A folder may yet get any file."""
    if any(map(os.path.isdir, runs)):
        return
    kinds = {is_manifest(Path(run)) for run in runs}
    if True not in kinds:
        given = {
            each.name or "": was_given(each.name or "")
            for each in processing_options(click.Command("")).params
        }
        refuse_if_set(given, given, "is for processing raw spectra, and no manifest is served")
    if not kinds:
        refuse_if_set(options, READING_FLAGS, "is for reading a file, and the demo has none")
    if False not in kinds and not options["rescan"]:
        of_runs = options | {"column": set(columns_from(options["column"])) - set(ROLES)}
        refuse_if_set(
            of_runs, ["sensitivity_at", "column"], "is for a run table, and only raw spectra are served"
        )


def _kept_file(options: dict[str, Any], hide_path: bool) -> Record | None:
    """The file of --save. If it exists, it becomes that of --settings."""
    if (path := options["save"]) is None:
        return None
    kept = Record(Path(path), Path(path).name if hide_path else path)
    reserve_output(path)
    if os.path.exists(path) and not os.path.isfile(path):  # noqa: PTH110, PTH113
        raise InputError(f"{path} is a pipe or a device, which keeps nothing. Give --save a file.")
    if kept.read():
        if options["settings_path"] not in (None, path):
            raise InputError(f"{path} has settings already. Leave --settings out, or give --save a new file.")
        options["settings_path"] = path
    return kept


def _processing(options: dict[str, Any]) -> Processing:
    context, flags = click.get_current_context(), ["--lambda-mev", str(options["lambda_mev"])]
    names = {field.name for field in fields(ProcessingSettings)} - {"lambda_mev"} | {"column"}
    # The other roles are those of a run, which may be served beside a manifest.
    columns = [entry for entry in options["column"] if entry.partition("=")[0].strip().lower() in ROLES]
    options = options | {"column": columns}
    settings = processing_from(options)
    if options["recipe"]:
        # The page shows each setting that the recipe stands for, and lets a viewer change it.
        line_file = options["lineshape" if was_given("lineshape") else "recipe"]
        return Processing(settings, flags_for(settings, line_file), options["workers"])
    for option in context.command.params:
        if option.name in names and was_given(option.name):
            value = options[option.name]
            if isinstance(value, bool):
                flags += option.opts if value else option.secondary_opts
            else:
                flags += [f"{option.opts[0]}={entry}" for entry in (value if option.multiple else [value])]
    return Processing(settings, flags, options["workers"])

"""The minutes of a search: each note, reset and omission with its date, beside its candidate."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from halobpm import Analysis
from halobpm.common.arrays import Band
from halobpm.common.wording import one_line
from halobpm.units import format_band

NOTE, COUNT = "note", "count"
KINDS = {NOTE: "note", "reset": "reset", "omit": "omitted", COUNT: "counted again"}
"""What an entry can record, and what a reader is told."""
MOST_NAME_CHARACTERS = 60


class Entry(NamedTuple):
    """One decision on a range of frequencies. A later one replaces it, but it stays in the minutes."""

    band: Band
    kind: str
    text: str = ""
    """The words of a note. An empty note takes the earlier one back."""
    time: str = ""
    """In ISO 8601. It is empty for a decision that came without one, as from a link or a flag."""
    name: str = ""

    @property
    def subject(self) -> tuple[Band, bool]:
        """What it shares with the entries that it replaces."""
        return self.band, self.kind == NOTE

    @property
    def date(self) -> str:
        return self.time[:16].replace("T", " ") or "undated"

    @property
    def decision(self) -> str:
        return "note removed" if self.kind == NOTE and not self.text else KINDS[self.kind]

    def __str__(self) -> str:
        words = f"{self.date}{self.name and ', '}{self.name}: {self.decision}{self.text and ': '}{self.text}"
        return one_line(words)


Minutes = tuple[Entry, ...]


class Topic(NamedTuple):
    """All the entries on one candidate, or on one range that is no candidate's, from the first."""

    rank: int | None
    band: Band
    entries: list[tuple[Entry, bool]]
    """Each with whether it still stands."""

    @property
    def note(self) -> str:
        return " ".join(entry.text for entry, stands in self.entries if stands and entry.text)


def recorded(
    minutes: Minutes, analysis: Analysis, notes: Mapping[Band, str], time: str = "", name: str = ""
) -> Minutes:
    """The minutes, with an entry for each way in which an analysis and its notes now differ from them."""
    return caught_up(minutes, decisions_of(analysis.resets, analysis.omitted, notes), time, name)


def decisions_of(resets: Iterable[Band], omitted: Iterable[Band], notes: Mapping[Band, str]) -> list[Entry]:
    """An undated entry for each reset, omission and note."""
    return [
        *(Entry(band, "reset") for band in resets),
        *(Entry(band, "omit") for band in omitted),
        *(Entry(band, NOTE, text) for band, text in notes.items() if text),
    ]


def caught_up(minutes: Minutes, decisions: Iterable[Entry], time: str = "", name: str = "") -> Minutes:
    """The minutes, with the entries that it takes for just these decisions to stand."""
    said = {entry.subject: entry for entry in minutes}
    # What the minutes have and the decisions lack was taken back.
    now = {subject: Entry(subject[0], NOTE if subject[1] else COUNT) for subject in said}
    now |= {entry.subject: entry for entry in decisions}
    new = [entry for subject, entry in now.items() if subject not in said or said[subject][:3] != entry[:3]]
    return (*minutes, *(entry._replace(time=time, name=name) for entry in new)) if new else minutes


def joined(minutes: Minutes, later: Minutes) -> Minutes:
    """The entries of both, each once, with those of `later` last."""
    repeated = set(later)
    return (*(entry for entry in minutes if entry not in repeated), *later)


def belongs_to(band: Band, cluster: Band) -> bool:
    """Whether a range is about a candidate: its middle lies in the cluster, and it is no wider than that.

    So a decision stays with a candidate whose peak has moved by some bins in a later run.
    """
    is_narrow = band[1] - band[0] <= 1.01 * (cluster[1] - cluster[0])
    return is_narrow and cluster[0] <= (band[0] + band[1]) / 2 <= cluster[1]


def is_same_place(one: Band, other: Band) -> bool:
    """Whether two ranges are about the same thing, as are a candidate's clusters in two weeks."""
    return belongs_to(one, other) and belongs_to(other, one)


def notes_by_range(ranges: Iterable[Band], notes: Mapping[Band, str]) -> dict[Band, Band]:
    """For each range, the one that holds its note: itself, unless only another in its place has one."""
    ranges = set(ranges)
    free = [band for band, text in notes.items() if text and band not in ranges]
    return {
        band: next((other for other in free if is_same_place(band, other) and not notes.get(band)), band)
        for band in ranges
    }


def reasons_for(analysis: Analysis, notes: Mapping[Band, str]) -> dict[Band, str]:
    """The notes, with each that was taken in the place of a reset or an omission under that range."""
    holders = notes_by_range([*analysis.resets, *analysis.omitted], notes)
    others = {band: notes[band] for band in notes.keys() - holders.values()}
    return others | {band: notes[holder] for band, holder in holders.items() if holder in notes}


def noted_band(cluster: Band, notes: Mapping[Band, str]) -> Band:
    """The range that holds a candidate's note. Without a note, that is its own cluster."""
    own = (band for band, text in notes.items() if text and belongs_to(band, cluster))
    return min(own, key=lambda band: abs(sum(band) - sum(cluster)), default=cluster)


def topics_of(minutes: Minutes, analysis: Analysis) -> list[Topic]:
    """The minutes by candidate, best first, and then by frequency for those that have no candidate now."""
    clusters = [found.cluster_hz for found in analysis.candidates]
    ranks = {
        band: next((rank for rank, cluster in enumerate(clusters, 1) if belongs_to(band, cluster)), None)
        for band in {entry.band for entry in minutes}
    }
    places = {band: band for band in ranks}
    for before, band in pairwise(sorted(ranks)):
        if is_same_place(before, band):
            places[band] = places[before]
    last = {entry.subject: index for index, entry in enumerate(minutes)}
    treated = {places[minutes[at].band] for at in last.values() if minutes[at].kind in ("reset", "omit")}
    topics: dict[Band, Topic] = {}
    for index, entry in enumerate(minutes):
        band = clusters[rank - 1] if (rank := ranks[entry.band]) else places[entry.band]
        has_moved_on = entry.kind == COUNT and places[entry.band] in treated
        stands = last[entry.subject] == index and not has_moved_on
        topics.setdefault(band, Topic(rank, band, [])).entries.append((entry, stands))
    return sorted(topics.values(), key=lambda topic: (topic.rank or len(clusters) + 1, topic.band))


def minute_rows(topics: Sequence[Topic]) -> Iterator[list[str]]:
    """A header, and a row for each entry."""
    yield ["Candidate", "Range", "Date", "Name", "Decision", "Note"]
    for topic in topics:
        for entry, stands in topic.entries:
            decision = entry.decision if stands else f"{entry.decision} (replaced)"
            place = [str(topic.rank or "none"), format_band(entry.band, 9)]
            yield [*place, entry.date, entry.name, decision, entry.text]


def veto_file(reasons: Mapping[Band, str]) -> str:
    """The text of a --veto-file for these ranges, each with its reason."""
    return "".join(
        f"{low!r}:{high!r}{text and '  # '}{one_line(text)}\n" for (low, high), text in reasons.items()
    )

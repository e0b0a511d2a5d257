"""The minutes of a search: each note, reset and omission with its date, beside its candidate."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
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
    said = {entry.subject: entry for entry in minutes}
    # What the minutes have and the analysis lacks was taken back.
    now = {subject: Entry(subject[0], NOTE if subject[1] else COUNT) for subject in said}
    for entry in (
        *(Entry(band, "reset") for band in analysis.resets),
        *(Entry(band, "omit") for band in analysis.omitted),
        *(Entry(band, NOTE, text) for band, text in notes.items() if text),
    ):
        now[entry.subject] = entry
    new = [entry for subject, entry in now.items() if subject not in said or said[subject][:3] != entry[:3]]
    return (*minutes, *(entry._replace(time=time, name=name) for entry in new)) if new else minutes


def belongs_to(band: Band, cluster: Band) -> bool:
    """Whether a range is about a candidate: its middle lies in the cluster, and it is no wider than that.

    So a decision stays with a candidate whose peak has moved by some bins in a later run.
    """
    is_narrow = band[1] - band[0] <= 1.01 * (cluster[1] - cluster[0])
    return is_narrow and cluster[0] <= (band[0] + band[1]) / 2 <= cluster[1]


def noted_band(cluster: Band, notes: Mapping[Band, str]) -> Band:
    """The range that holds a candidate's note. Without a note, that is its own cluster."""
    own = (band for band, text in notes.items() if text and belongs_to(band, cluster))
    return min(own, key=lambda band: abs(sum(band) - sum(cluster)), default=cluster)


def topics_of(minutes: Minutes, analysis: Analysis) -> list[Topic]:
    """The minutes by candidate, best first, and then by frequency for those that have no candidate now."""
    clusters = [found.cluster_hz for found in analysis.candidates]
    last, topics = {entry.subject: index for index, entry in enumerate(minutes)}, dict[Band, Topic]()
    ranks = {
        band: next((rank for rank, cluster in enumerate(clusters, 1) if belongs_to(band, cluster)), None)
        for band, _ in last
    }
    for index, entry in enumerate(minutes):
        band = clusters[rank - 1] if (rank := ranks[entry.band]) else entry.band
        topics.setdefault(band, Topic(rank, band, [])).entries.append((entry, last[entry.subject] == index))
    return sorted(topics.values(), key=lambda topic: (topic.rank or len(clusters) + 1, topic.band))


def minute_rows(topics: Sequence[Topic]) -> Iterator[list[str]]:
    """A header, and a row for each entry."""
    yield ["Candidate", "Range", "Date", "Name", "Decision", "Note"]
    for topic in topics:
        for entry, stands in topic.entries:
            decision = entry.decision + " (replaced)" * (not stands)
            yield [
                str(topic.rank or "none"),
                format_band(entry.band, 9),
                entry.date,
                entry.name,
                decision,
                entry.text,
            ]


def veto_file(ranges: Iterable[Band], notes: Mapping[Band, str]) -> str:
    """The text of a --veto-file for these ranges, with each one's note as its reason."""
    reasons = {band: one_line(notes.get(band, "")) for band in sorted(ranges)}
    return "".join(f"{low!r}:{high!r}{text and '  # '}{text}\n" for (low, high), text in reasons.items())

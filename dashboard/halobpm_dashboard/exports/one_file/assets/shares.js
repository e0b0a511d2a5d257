// The candidates' shares as logarithmic bars, on the map's frequency axis.

// In log₁₀. An RF spike's share has hundreds of digits, and would flatten all the others.
const TALLEST_SHARE = 1

function drawShares(data, result) {
  const { axes, candidates } = data
  const heights = candidates.map(({ log10_share }) => Math.min(Math.max(log10_share, -12), TALLEST_SHARE))
  const bottom = Math.floor(Math.min(...heights, -1) - 0.3)
  const tallest = Math.max(...heights, bottom + 1)
  const [x, y] = [frequencyScale(data), new Scale(10 ** bottom, 10 ** (tallest + 0.45 * (tallest - bottom)), true)]
  const frame = new Frame(document.getElementById("shares"), "The candidates' shares", x, y, { ...MAP_MARGINS, top: 6, bottom: 42 })
  candidates.forEach(({ frequency_hz }, index) => {
    const top = 10 ** heights[index]
    frame.lines(`Candidate ${index + 1}`, [[[frequency_hz, y.low], [frequency_hz, top]]], candidateColour(data, index), 7, result.counted[index] ? "none" : "4 3")
  })
  for (const group of crowds(candidates.slice(0, 20).map(({ frequency_hz }) => [x.pixel(frequency_hz), 0]), 30)) {
    const { frequency_hz, log10_share } = candidates[group[0]]
    const top = 10 ** Math.max(...group.map((index) => heights[index]))
    frame.tag((log10_share > TALLEST_SHARE ? "↑ " : "") + ranksOf(group), frequency_hz, top, { down: -4 })
  }
  const label = (share) => (share >= 1 ? `${share}×` : share >= 1e-4 ? formatPercent(share) : powerOfTen(Math.round(Math.log10(share))))
  frame.axis("left", "Share", logTicks(y.low, y.high, 3).map(([share]) => [share, label(share)]))
  frame.axis("bottom", `Frequency (${axes.frequency_unit})`, x.ticks(axes.hz_per_unit, 75))
  frame.hover((hz) => {
    const pixelsTo = ({ frequency_hz }) => x.pixel(frequency_hz) - x.pixel(hz)
    const index = nearest(candidates, pixelsTo)
    return index >= 0 && Math.abs(pixelsTo(candidates[index])) < 14 ? describeCandidate(data, result, index) : []
  })
}

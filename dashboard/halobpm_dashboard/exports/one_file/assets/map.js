// The map of updates, with its contours and candidates.

const MAP_MARGINS = { left: 70, right: 22, top: 44, bottom: 2 }

const plottedCouplings = (data) => data.plotted.map((step) => data.couplings[step])
const candidateColour = ({ colours }, index) => (index ? colours.candidate : colours.best_candidate)

function frequencyScale({ map, axes }) {
  const [low, high] = [map.low_hz[0], map.high_hz.at(-1)]
  if (axes.logarithmic && low > 0) return new Scale(low / (high / low) ** 0.01, high * (high / low) ** 0.01, true)
  return new Scale(low - (high - low) / 100, high + (high - low) / 100, false)
}

function drawMap(data, result, reached) {
  const { map, axes, colours } = data
  const couplings = plottedCouplings(data)
  const [x, y] = [frequencyScale(data), new Scale(couplings[0], couplings.at(-1), true)]
  const frame = new Frame(document.getElementById("map"), "The update of each window, by coupling", x, y, MAP_MARGINS)
  paintUpdates(frame, data, result)
  const hatching = svgElement(frame.svg, "pattern", { id: "gap", width: 7, height: 7, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" })
  svgElement(hatching, "rect", { width: 7, height: 7, fill: colours.gap })
  svgElement(hatching, "rect", { width: 1.5, height: 7, fill: colours.hatching })
  // Beyond the run's ends, bare paper would read as unchanged.
  frame.strips("gaps", [[x.low, map.low_hz[0]], ...map.gaps_hz, [map.high_hz.at(-1), x.high]], { fill: "url(#gap)" })
  frame.strips("unclaimed", map.unclaimed_hz, { fill: colours.unclaimed })
  frame.strips("excesses", excessRanges(data, result), { fill: colours.unclaimed, "fill-opacity": 0.6 })
  const resets = result.resets.map((reset) => [reset.low_hz, reset.high_hz])
  frame.strips("resets", resets, { fill: colours.reset, "fill-opacity": 0.5, stroke: colours.reset })
  markModels(frame, data)
  const [top, tip] = [y.value(y.last + 8), y.value(y.last + 18)]
  frame.lines("quoted", data.quoted_hz.map(([low, high]) => [[low, tip], [low, top], [high, top], [high, tip]]), colours.ink, 2)
  for (const [low, high] of data.quoted_hz.slice(0, 1)) frame.tag(data.quoted_name, (low + high) / 2, top, { down: 18 })
  if (reached && page.time !== 1) frame.rule("cursor", reached, colours.cursor, "3 5")
  const contours = { bpm: contourOf(data, "bpm", result), ft: contourOf(data, "ft", result) }
  for (const [name, width] of [["ft", 2], ["bpm", 3.5]]) {
    const lines = stepped(contours[name], y)
    frame.lines("halo", lines, colours.paper, width + 2.5)
    frame.lines(name, lines, colours[name], width).setAttribute("stroke-linecap", "round")
  }
  nameContour(frame, contours.bpm, "BPM limit", 0.36, 20, colours.bpm)
  nameContour(frame, contours.ft, "Threshold (FT) limit", 0.78, -9, colours.ft)
  const marks = markCandidates(frame, data, result)
  frame.axis("left", "Coupling (× KSVZ)", y.ticks(axes.models.KSVZ, 36))
  frame.axis("bottom", "", x.ticks(axes.hz_per_unit, 75))
  frame.axis("top", "Axion mass (µeV)", x.ticks(axes.hz_per_micro_ev, 75))
  frame.hover((hz, g) => {
    const index = marks.findIndex((mark) => Math.hypot(x.pixel(mark[0]) - x.pixel(hz), y.pixel(mark[1]) - y.pixel(g)) < 10)
    return index < 0 ? describeCell(data, result, contours.bpm, hz, g) : describeCandidate(data, result, index)
  })
}

function paintUpdates({ box, x, y }, { map, colours, plotted }, result) {
  const canvas = Object.assign(document.createElement("canvas"), { width: box.clientWidth, height: box.clientHeight })
  const pen = canvas.getContext("2d")
  const [least, most] = colours.log10_update_range
  const { palette } = halobpmTheme
  const edge = (row) => Math.round(y.first + (y.last - y.first) * Math.min(Math.max((row - 0.5) / (plotted.length - 1), 0), 1))
  result.bpm.columns.forEach((column, index) => {
    const left = Math.round(x.pixel(map.low_hz[index]))
    const width = Math.max(Math.round(x.pixel(map.high_hz[index])) - left, 1)
    column?.logs.forEach((log, row) => {
      const shade = Math.floor((palette.length * (log / Math.LN10 - least)) / (most - least))
      pen.fillStyle = palette[Math.min(Math.max(shade, 0), palette.length - 1)]
      pen.fillRect(left, edge(row + 1), width, edge(row) - edge(row + 1))
    })
  })
  box.prepend(canvas)
}

// A level line over each piece, and upright ones between pieces that touch.
function stepped(pieces, y) {
  return pieces.flatMap(({ low, high, couplings }, index) => {
    const lines = couplings.map((g) => [[low, g], [high, g]])
    if (pieces[index - 1]?.high === low) {
      const ends = [...couplings, ...pieces[index - 1].couplings].sort((one, other) => one - other)
      for (let at = 0; at < ends.length; at += 2) lines.push([[low, ends[at]], [low, ends[at + 1] ?? y.high]])
    }
    return lines
  })
}

// Writes a name `down` from the lowest or, if that is negative, the highest piece near a fraction of the axis.
function nameContour(frame, pieces, name, fraction, down, colour) {
  const { x, y } = frame
  const at = x.first + fraction * (x.last - x.first)
  const near = pieces.filter(({ low, high }) => x.pixel(high) > at - 4.5 * name.length && x.pixel(low) < at + 4.5 * name.length)
  const couplings = near.flatMap((piece) => piece.couplings).filter((g) => y.holds(g))
  if (couplings.length) frame.tag(name, x.value(at), Math[down < 0 ? "max" : "min"](...couplings), { down, colour })
}

function markModels(frame, { axes, colours }) {
  const { x, y } = frame
  const below = Object.keys(axes.models).filter((name) => axes.models[name] < y.low)
  if (below.length) frame.tag(`↓ ${below.join(" and ")} below`, x.high, y.low, { right: -8, down: -6, anchor: "end" })
  for (const [name, g] of Object.entries(axes.models).filter(([, g]) => y.holds(g))) {
    frame.rule(name, g, colours.ink, "9 6")
    frame.tag(name, x.low, g, { right: 8, down: -5, anchor: "start" })
  }
}

// Returns the place of each mark. One that is beyond the plotted couplings stands at the edge, with an arrow.
function markCandidates(frame, data, result) {
  const [least, most] = [frame.y.value(frame.y.first - 26), frame.y.value(frame.y.last + 9)]
  const marks = data.candidates.map(({ frequency_hz, coupling }) => [frequency_hz, Math.min(Math.max(coupling, least), most)])
  for (let index = marks.length - 1; index >= 0; index--) {
    const [hz, g] = marks[index]
    const colour = candidateColour(data, index)
    frame.dot(hz, g, 7, ...(result.counted[index] ? [colour, "#14202b"] : [data.colours.paper, colour]))
  }
  for (const group of crowds(marks.slice(0, 20).map(([hz, g]) => [frame.x.pixel(hz), frame.y.pixel(g)]), 24)) {
    const [hz, g] = marks[group[0]]
    const arrow = ["↓", "", "↑"][1 + Math.sign(data.candidates[group[0]].coupling - g)]
    frame.tag(ranksOf(group) + arrow, hz, Math.min(...group.map((index) => marks[index][1])), { down: 23 })
  }
  return marks
}

function describeCell(data, result, contour, hz, g) {
  const { map, axes } = data
  const couplings = plottedCouplings(data)
  const row = nearest(couplings, (other) => Math.log(other / g))
  const index = map.low_hz.findLastIndex((low) => low <= hz)
  const column = hz <= map.high_hz[index] && result.bpm.columns[index]
  const lines = [
    `ν = ${formatFrequency(data, hz)} (${significant(hz / axes.hz_per_micro_ev, 7)} µeV)`,
    `g = ${formatLimit(data, couplings[row])} = ${formatPower(Math.log10(couplings[row] * hz * axes.per_gev_at_1_hz))} GeV⁻¹`,
  ]
  if (!column || map.gaps_hz.some(([low, high]) => low < hz && hz < high)) return [...lines, "No data here"]
  lines.push(`U = ${formatPower(column.logs[row] / Math.LN10)}, over this window`)
  return contour.some(({ low, high }) => low <= hz && hz <= high) ? lines : [...lines, "No limit is claimed here"]
}

function describeCandidate(data, result, index) {
  const { frequency_hz, coupling, share } = data.candidates[index]
  return [
    `Candidate ${index + 1}${result.counted[index] ? "" : " (reset)"}`,
    `ν = ${formatFrequency(data, frequency_hz, 11)}`,
    `g = ${formatLimit(data, coupling)}`,
    `Share ${share}`,
  ]
}

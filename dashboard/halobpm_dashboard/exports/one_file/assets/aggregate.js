// The aggregate update against coupling, with the threshold method's exclusion on the right axis.

// In log₁₀. A peak up to the first is shown whole. Beside a higher one, the plot ends at the second.
const [HIGHEST_PEAK, TOP_BELOW_A_SPIKE] = [30, 4]
const CURVE_WIDTHS = { ft: 2.5, bpm: 4.5 }

function drawAggregate(data, result, time, reached) {
  const { axes, colours, level, untouched } = data
  const couplings = plottedCouplings(data)
  const log10 = Object.fromEntries(FRAMEWORKS.map((name) => [name, data.plotted.map((step) => result[name].logs[step] / Math.LN10)]))
  const curve = (values, shift = 1) => [couplings.map((g, row) => [g * shift, 10 ** Math.min(Math.max(values[row], -300), 300)])]
  const own = Math.max(0, ...log10.bpm)
  const peak = Math.max(own, ...untouched.bpm.log10)
  const shown = own > HIGHEST_PEAK ? TOP_BELOW_A_SPIKE : Math.max(own, Math.min(peak, TOP_BELOW_A_SPIKE))
  const x = new Scale(couplings[0], couplings.at(-1), true)
  const y = new Scale(Math.min(level / 30, level * 10 ** (-0.2 * shown)), 10 ** (1.08 * shown + 0.35), true)
  const frame = new Frame(document.getElementById("aggregate"), "The aggregate update, by coupling", x, y, { left: 66, right: 72, top: 8, bottom: 42 })
  for (const value of [1, level]) frame.rule("level", value, colours.rule, "none")
  if (reached && time !== 1) {
    frame.lines("later", curve(log10.ft, time ** -0.25), colours.cursor, 2.5, "3 4")
    frame.tag("FT at τ", reached, level / 4, { right: -8, anchor: "end", colour: colours.cursor })
  }
  for (const [name, width] of Object.entries(CURVE_WIDTHS)) {
    if (result.whatIf) frame.lines(`${name} untouched`, curve(untouched[name].log10), colours[name], width).style.opacity = 0.4
    const line = frame.lines(name, curve(log10[name]), colours[name], width, result.whatIf ? "10 6" : "none")
    if (result[name].mean.isVoid) line.style.opacity = 0.3
  }
  markLimits(frame, data, result)
  if (10 ** peak > y.high) {
    const text = `↑ BPM${result.whatIf && own < peak ? ", untouched," : ""} peaks near ${formatPower(peak)}`
    const isOnTheLeft = x.pixel(couplings[untouched.bpm.log10.findIndex((log) => 10 ** log > y.high)] ?? x.high) > (x.first + x.last) / 2
    const side = isOnTheLeft ? { right: 6, anchor: "start" } : { right: -6, anchor: "end" }
    frame.tag(text, isOnTheLeft ? x.low : x.high, y.high, { ...side, down: 18, colour: colours.bpm })
  }
  frame.axis("bottom", "Coupling (× KSVZ)", x.ticks(axes.models.KSVZ, 50))
  const ticks = y.ticks(1, 30)
  frame.axis("left", "Aggregate update", ticks)
  frame.axis("right", "Exclusion (FT)", ticks.filter(([value]) => value <= 1).map(([value]) => [value, formatPercent(1 - value)]))
  frame.hover((g) => {
    const row = nearest(couplings, (other) => Math.log(other / g))
    const exclusion = result.ft.mean.isVoid ? "void" : `${(100 * Math.max(1 - 10 ** log10.ft[row], 0)).toFixed(2)}%`
    return [`g = ${formatLimit(data, couplings[row])}`, `BPM update ${formatPower(log10.bpm[row])}`, `FT exclusion ${exclusion}`]
  })
}

function markLimits(frame, data, result) {
  const { x, y } = frame
  const bpmIsLeft = (result.bpm.limit ?? 0) <= (result.ft.limit ?? Infinity)
  for (const [name, isLeft] of [["ft", !bpmIsLeft], ["bpm", bpmIsLeft]]) {
    const { limit, mean } = result[name]
    const colour = data.colours[name]
    if (mean.isVoid) frame.tag("FT is void", x.low, y.low, { right: 6, down: -6, anchor: "start", colour })
    if (limit === null || !x.holds(limit)) continue
    const leftwards = x.pixel(limit) > x.last - 110 || (isLeft && x.pixel(limit) > x.first + 110)
    const place = { right: leftwards ? -12 : 12, down: isLeft ? 20 : -8, anchor: leftwards ? "end" : "start", colour }
    frame.dot(limit, data.level, 6, colour, data.colours.paper)
    frame.tag(`${name.toUpperCase()} ${significant(limit / data.axes.models.KSVZ)}`, limit, data.level, place)
  }
}

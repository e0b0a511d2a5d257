// The scan-time slider. It only shifts the FT curve by τ^(−1/4), so it needs no round trip.
// `chosen(τ)` is told where the slider comes to rest. It returns the function that takes new data.
function runScanTime(root, source, chosen) {
  const [slider, readout, words, snap, taken] = ["slider", "value", "words", "snap", "taken"].map((name) =>
    root.querySelector(`#time-${name}`),
  )
  let data = null
  let time = 1
  let agreed = 1 // What the server has, or will have once it has caught up.

  function coupling(value) {
    const shown = value * data.scale
    return data.pattern.replace("{}", withPowers(shown < 1e-4 ? shown.toExponential(3) : shown.toPrecision(4)))
  }

  function sentence(reached) {
    const { bpm, scope } = data
    if (reached === null) return `FT has no limit${scope}, and more time would not give it one.`
    const start = time === 1 ? "FT reaches" : "FT would reach"
    if (!data.compares) return `${start} ${coupling(reached)}${scope}.`
    let verdict = "BPM has no limit"
    if (bpm && Math.abs(reached / bpm - 1) < 1e-9) verdict = "that matches BPM"
    else if (bpm !== null) verdict = `that ${reached > bpm ? "falls short of" : "beats"} BPM`
    return `${start} ${coupling(reached)}${scope}: ${verdict}.`
  }

  // New data makes a plot paint itself again, so it is given only if it differs.
  function draw(name, x, y) {
    const rows = { x, y, color: x.map(() => data.colour), text: x.map(() => "FT at τ") }
    if ((draw[name] ?? "") === (draw[name] = x.length ? JSON.stringify(rows) : "")) return
    source(name).data = rows
  }

  function show() {
    const { ft, couplings, curve, shortest, longest, match, across, tilts } = data
    const shift = time ** -0.25
    const reached = ft === null ? null : ft * shift
    slider.min = Math.floor(100 * Math.log10(Math.min(shortest, time, match ?? 1))) / 100
    slider.max = Math.ceil(100 * Math.log10(Math.max(longest, time, match ?? 1))) / 100
    slider.value = Math.log10(time)
    slider.ariaValueText = readout.textContent = `× ${withPowers(time.toPrecision(4))}`
    words.title = words.textContent = sentence(reached)
    snap.disabled = match === null
    snap.hidden = !data.compares
    taken.disabled = time === 1
    const ifLater = (...rows) => (reached !== null && time !== 1 ? rows : [])
    const heights = tilts.map((tilt) => tilt * reached)
    draw("heatmap/cursor", ifLater(across), ifLater(heights))
    draw("heatmap/cursor-label", ifLater(across.at(-1)), ifLater(heights.at(-1)))
    draw("aggregate/cursor", ifLater(couplings.map((g) => g * shift)), ifLater(curve))
    draw("aggregate/cursor-label", ifLater(reached), ifLater(data.level / 2))
  }

  function choose(value) {
    time = agreed = value
    show()
    chosen(time)
  }

  slider.addEventListener("input", () => {
    time = 10 ** slider.valueAsNumber
    show()
  })
  slider.addEventListener("change", () => choose(10 ** slider.valueAsNumber))
  snap.addEventListener("click", () => choose(data.match))
  taken.addEventListener("click", () => choose(1))
  return (fresh, settled) => {
    // The answer to an earlier step must not pull the slider back.
    if (settled && fresh.time !== agreed) time = agreed = fresh.time
    data = fresh
    show()
  }
}

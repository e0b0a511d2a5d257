// The scan-time slider. It only shifts what the server has sent by τ^(−1/4), so it needs no round trip.
function runScanTime(model, send) {
  const [slider, readout, words, snap] = ["time-slider", "time-value", "time-words", "time-snap"].map((id) =>
    document.getElementById(id),
  )
  const source = (name) => model.document.get_model_by_name(name)
  let time = 1
  let received = null

  function coupling(value) {
    const { scale, pattern } = model.scan_time
    return pattern.replace("{}", value * scale < 1e-4 ? (value * scale).toExponential(3) : (value * scale).toPrecision(4))
  }

  function sentence(reached) {
    const { bpm, scope } = model.scan_time
    if (reached === null) return `The threshold method has no limit${scope}, and more time would not give it one.`
    const start = time === 1 ? "In the time taken, FT reaches" : `With ${time.toPrecision(4)} × the time, FT would reach`
    let verdict = "BPM has no limit"
    if (bpm && Math.abs(reached / bpm - 1) < 1e-9) verdict = "that matches BPM"
    else if (bpm !== null) verdict = `that ${reached > bpm ? "falls short of" : "beats"} BPM's ${coupling(bpm)}`
    return `${start} ${coupling(reached)}${scope}: ${verdict}.`
  }

  function show() {
    const { ft, couplings, curve, shortest, longest, match } = model.scan_time
    const shift = time ** -0.25
    const reached = ft === null ? null : ft * shift
    slider.min = Math.floor(100 * Math.log10(Math.min(shortest, time, match ?? 1))) / 100
    slider.max = Math.ceil(100 * Math.log10(Math.max(longest, time, match ?? 1))) / 100
    slider.value = Math.log10(time)
    slider.ariaValueText = readout.textContent = `× ${time.toPrecision(4)}`
    words.textContent = sentence(reached)
    snap.disabled = match === null
    source("heatmap/cursor").data = { y: reached ? [reached] : [] }
    source("aggregate/cursor").data = { x: reached ? [reached] : [] }
    source("aggregate/later").data = time === 1 ? { x: [], y: [] } : { x: couplings.map((g) => g * shift), y: curve }
  }

  function receive() {
    if (model.scan_time.time !== received) time = received = model.scan_time.time
    show()
  }

  function choose(value) {
    time = value
    show()
    send("set_time", [time])
  }

  slider.addEventListener("input", () => {
    time = 10 ** slider.valueAsNumber
    show()
  })
  slider.addEventListener("change", () => choose(10 ** slider.valueAsNumber))
  snap.addEventListener("click", () => choose(model.scan_time.match))
  document.getElementById("time-taken").addEventListener("click", () => choose(1))
  model.on("scan_time", receive)
  receive()
}

// Joins the switches and the slider to the sums, the words and the plots.

const VERDICT_TITLES = { unreliable: "Unreliable", excess: "Excess", "no-limit": "No limit", limit: "Limit" }

const byId = (id) => document.getElementById(id)
const every = (selector) => [...document.querySelectorAll(selector)]
// Beside an excess there is no ratio, since the weaker limit is then the honest one.
const timeRatio = ({ ft, bpm, hasExcess }) => (!hasExcess && ft.limit !== null && bpm.limit ? (ft.limit / bpm.limit) ** 4 : null)

// Resets as text that is equal for equal sets of them.
const resetKey = (resets) => [...new Set(resets.map(({ start, stop }) => `${start}:${stop}`))].sort().join()

function showHeadline(data, result) {
  const verdict = document.querySelector(".headline-verdict")
  document.body.dataset.shownVerdict = verdict.dataset.verdict = result.verdict
  const best = data.candidates.find((_, index) => result.counted[index])
  const isStated = result.verdict === "excess" && best && (best.is_positive || 10 ** best.log10_share >= data.excess_update)
  verdict.textContent = VERDICT_TITLES[result.verdict] + (isStated ? ` of ${best.sigma} at ${formatFrequency(data, best.frequency_hz)}` : "")
  document.querySelector(".figure:has(.headline-ratio)").hidden = result.hasExcess
  const texts = (of) => ({
    bpm: formatLimit(data, of.bpm.limit),
    ft: formatLimit(data, of.ft.limit),
    ratio: timeRatio(of) === null ? "none" : significant(timeRatio(of)),
  })
  for (const [name, text] of Object.entries(texts(result))) {
    document.querySelector(`.headline-${name}`).textContent = text
    byId(`untouched-${name}`).textContent = result.whatIf ? `untouched ${texts(data.untouched)[name]}` : ""
  }
  for (const name of data.quoted_rest ? FRAMEWORKS : []) byId(`every-bin-${name}`).textContent = formatLimit(data, result[name].everyBin.limit)
  for (const badge of every(".badge.what-if")) badge.hidden = !(result.whatIf || data.rows_cut)
  const marks = every("h1 .badge:not([hidden])").map((badge) => badge.textContent)
  document.title = byId("name").textContent + (marks.length ? ` (${marks.join(", ")})` : "")
}

// The notices that were exported cannot follow the switches, so these say what the switches can change.
function* liveNotices(data, result, changed) {
  const { positiveBins, unfinishedBins } = result.ft.everyBin.mean
  if (changed && result.verdict === "excess") yield ["grave", "There is an excess. Examine it before you quote a limit."]
  if (changed && positiveBins) yield ["warning", `The threshold method gives no limit, with ${counted(positiveBins, "positive bin")}.`]
  if (result.whatIf) {
    const outside = FRAMEWORKS.map((name) => `${name.toUpperCase()} ${formatLimit(data, result[name].outsideResets)}`)
    const warning = "What-if: resets and dropped scans are chosen after seeing the data, and can exclude a real axion."
    yield ["warning", warning + (result.resets.length ? ` Outside the resets: ${outside.join(", ")}.` : "")]
  }
  if (changed && unfinishedBins && result.ft.limit !== null) yield ["warning", `FT is credited with rescans that nobody took, in ${counted(unfinishedBins, "unfinished bin")}.`]
}

function showNotices(data, result) {
  const changed = resetKey(result.resets) !== resetKey(data.resets)
  const paragraph = ([className, textContent]) => Object.assign(document.createElement("p"), { className, textContent })
  byId("live-notices").replaceChildren(...[...liveNotices(data, result, changed)].map(paragraph))
  byId("notices").scrollTop = 0
  for (const element of every(".if-changed")) element.hidden = !changed
  byId("as-exported").disabled = !changed
  const ranges = result.resets.map((reset) => `${formatFrequency(data, reset.low_hz, 11)} to ${formatFrequency(data, reset.high_hz, 11)}`)
  byId("current-resets").textContent = changed ? `You have switched candidates since. Reset now: ${ranges.join("; ") || "nothing"}.` : ""
}

function showScanTime(data, result, time, reached) {
  const [slider, match, bpm] = [byId("time-slider"), timeRatio(result), result.bpm.limit]
  slider.min = Math.floor(100 * Math.log10(Math.min(0.25, time, match ?? 1))) / 100
  slider.max = Math.ceil(100 * Math.log10(Math.max(10, time, match ?? 1))) / 100
  slider.value = Math.log10(time)
  slider.ariaValueText = byId("time-value").textContent = `× ${significant(time)}`
  byId("time-snap").disabled = match === null
  const marks = [(result.whatIf || data.rows_cut) && "what-if", data.unreliable && "unreliable"].filter(Boolean)
  const start = time === 1 ? "In the time taken, FT reaches" : `With ${significant(time)} × the time, FT would reach`
  let comparison = "BPM has no limit"
  if (bpm && Math.abs(reached / bpm - 1) < 1e-9) comparison = "that matches BPM"
  else if (bpm) comparison = `that ${reached > bpm ? "falls short of" : "beats"} BPM's ${formatLimit(data, bpm)}`
  byId("time-words").textContent =
    reached === null
      ? "The threshold method has no limit, and more time would not give it one."
      : `${start} ${formatLimit(data, reached)}${marks.length ? ` (${marks.join(", ")})` : ""}${result.hasExcess ? "" : `: ${comparison}`}.`
}

const page = { data: readData(byId("data").textContent), result: null, time: 1 }

function draw() {
  const { data, result, time } = page
  const reached = result.ft.limit === null ? null : result.ft.limit * time ** -0.25
  showScanTime(data, result, time, reached)
  drawMap(data, result, reached)
  drawShares(data, result)
  drawAggregate(data, result, time, reached)
}

function showResets(resets) {
  page.result = resultOf(page.data, resets)
  every("[role=switch]").forEach((box, index) => (box.checked = page.result.counted[index]))
  showHeadline(page.data, page.result)
  showNotices(page.data, page.result)
  draw()
}

function showTime(time) {
  page.time = time
  draw()
}

every("[role=switch]").forEach((box, index) => {
  box.onchange = () => showResets(switched(page.result.resets, page.data.candidates[index], box.checked))
})
byId("as-exported").onclick = () => showResets(page.data.resets)
byId("time-slider").oninput = ({ target }) => showTime(10 ** target.valueAsNumber)
byId("time-snap").onclick = () => showTime(timeRatio(page.result))
byId("time-taken").onclick = () => showTime(1)
showResets(page.data.resets)
// A notice that comes later scrolls within this height, so that no switch moves from under the mouse.
byId("notices").style.height = `${byId("notices").offsetHeight}px`
window.addEventListener("themechange", draw)
const resizing = new ResizeObserver(draw)
for (const plot of every(".plot")) resizing.observe(plot)
document.body.dataset.ready = "true"

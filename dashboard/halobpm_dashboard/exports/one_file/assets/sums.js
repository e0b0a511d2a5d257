// All the mathematics of this file: it adds stored sums, and finds where they cross the level.
// halobpm/results/candidate_sums.py makes the parts, and says what each holds.

const FRAMEWORKS = ["bpm", "ft"]
// As in the library's search: a step whose ends come this near the level, in ln, may hide a bump.
const MARGIN = 0.05

function unpack(text) {
  const bytes = new DataView(Uint8Array.from(atob(text), (sign) => sign.charCodeAt(0)).buffer)
  return Array.from({ length: bytes.byteLength / 4 }, (_, index) => bytes.getFloat32(4 * index, true))
}

function readData(text) {
  const data = JSON.parse(text)
  for (const name of FRAMEWORKS) {
    data.untouched[name].log10 = unpack(data.untouched[name].log10)
    for (const { sums } of [data.rest, data.quoted_rest, ...data.clusters, ...data.map.rests].filter(Boolean)) {
      sums[name].logs = unpack(sums[name].logs)
      for (const step in sums[name].substeps) sums[name].substeps[step] = unpack(sums[name].substeps[step])
    }
  }
  return data
}

const total = (items, value) => items.reduce((sum, item) => sum + value(item), 0)
const covers = ({ start, stop }, bin) => start <= bin && bin < stop

function logSum(logs) {
  const peak = Math.max(...logs)
  return peak + Math.log(total(logs, (log) => Math.exp(log - peak)))
}

// The resets after a switch. Counting a candidate takes its cluster out of every reset that covers its peak,
// and leaves a neighbour's reset as it is.
function switched(resets, { peak, cluster, inner_hz }, counted) {
  if (!counted) return [...resets, cluster]
  return resets.flatMap((reset) => {
    if (!covers(reset, peak)) return [reset]
    const below = { ...reset, stop: cluster.start, high_hz: inner_hz[0] }
    const above = { ...reset, start: cluster.stop, low_hz: inner_hz[1] }
    return [below, above].filter(({ start, stop }) => start < stop)
  })
}

// A framework's weighted mean over some parts. Reset parts count as 1, or leave it if `outsideResets`.
class Mean {
  constructor(name, rest, clusters, resets, outsideResets = false) {
    const isReset = (part) => resets.some((reset) => covers(reset, part.start))
    const counted = [rest, ...clusters.filter((part) => !isReset(part))]
    const heldAtOne = outsideResets ? 0 : rest.reset_weight + total(clusters.filter(isReset), (part) => part.weight)
    this.sums = counted.map((part) => part.sums[name])
    this.weight = heldAtOne + total(counted, (part) => part.weight)
    this.floor = (heldAtOne + total(this.sums, (sum) => sum.pinned)) / this.weight
    this.positiveBins = total(counted, (part) => part.positive_bins)
    this.unfinishedBins = total(counted, (part) => part.unfinished_bins)
    this.isVoid = name === "ft" && total(counted, (part) => part.voiding_bins) > 0
  }

  // The tolerance keeps rounding from giving a limit to a floor that is exactly at the level.
  hasLimit(level) {
    return this.floor < level * (1 - 1e-12) && !this.isVoid
  }

  // ln of the mean, given each part's log-sum.
  log(logOf) {
    return logSum([logSum(this.sums.map(logOf)) - Math.log(this.weight), Math.log(this.floor)])
  }
}

// A part's log-sum at a substep: stored where the part is rough, and otherwise from a cubic.
function between({ logs, substeps }, step, substep, count) {
  if (substep < count && substeps[step]) return substeps[step][substep]
  const t = substep / count
  const [a, b, c, d] = logs.slice(step - 1, step + 3)
  return (-a * t * (t - 1) * (t - 2) + 3 * b * (t + 1) * (t - 1) * (t - 2) - 3 * c * (t + 1) * t * (t - 2) + d * (t + 1) * t * (t - 1)) / 6
}

// The last crossing of the level, or null if the mean is not sure to stay below it.
function limitOf(data, name, mean) {
  if (!mean.hasLimit(data.level)) return null
  const { couplings, substeps } = data
  const target = Math.log((data.level - mean.floor) * mean.weight)
  if (data.beyond[name] > target) return null
  const height = (step, substep) => logSum(mean.sums.map((sum) => between(sum, step, substep, substeps))) - target
  for (let step = couplings.length - 3; step >= 1; step--) {
    let after = height(step, substeps)
    if (Math.max(height(step, 0), after) < -MARGIN) continue
    for (let substep = substeps - 1; substep >= 0; substep--) {
      const before = height(step, substep)
      if (before > 0) {
        const fraction = (substep + (after > 0 ? 1 : before / (before - after))) / substeps
        return couplings[step] * (couplings[step + 1] / couplings[step]) ** fraction
      }
      after = before
    }
  }
  return couplings[1]
}

function columnOf(data, name, column, resets) {
  const { starts, rests } = data.map
  if (starts[column] === starts[column + 1]) return null
  const own = data.clusters.filter(({ start }) => starts[column] <= start && start < starts[column + 1])
  const mean = new Mean(name, rests[column], own, resets)
  // A column's rest is stored at the plotted couplings only.
  const logs = data.plotted.map((step, row) => mean.log((sum, index) => sum.logs[index ? step : row]))
  return { logs, hasLimit: mean.hasLimit(data.level) }
}

// Everything that the page shows for these resets. It leads with the quoted band.
function resultOf(data, resets) {
  const result = { resets, whatIf: resets.length > 0 || data.scans_dropped }
  for (const name of FRAMEWORKS) {
    const over = (rest, clusters) => {
      const mean = new Mean(name, rest, clusters, resets)
      return { mean, logs: data.couplings.map((_, step) => mean.log((sum) => sum.logs[step])), limit: limitOf(data, name, mean) }
    }
    const everyBin = over(data.rest, data.clusters)
    const band = data.quoted_rest ? [data.quoted_rest, data.clusters.filter(({ quoted }) => quoted)] : [data.rest, data.clusters]
    result[name] = {
      ...(data.quoted_rest ? over(...band) : everyBin),
      everyBin,
      outsideResets: limitOf(data, name, new Mean(name, ...band, resets, true)),
      columns: data.map.rests.map((_, column) => columnOf(data, name, column, resets)),
    }
  }
  result.hasExcess = Math.max(...result.bpm.everyBin.logs) >= Math.log(data.excess_update) || result.ft.everyBin.mean.positiveBins > 0
  result.verdict = data.unreliable ? "unreliable" : result.hasExcess ? "excess" : result.bpm.limit === null ? "no-limit" : "limit"
  result.counted = data.candidates.map(({ peak }) => !resets.some((reset) => covers(reset, peak)))
  return result
}

// The ranges of frequency over which a contour may run, each with every coupling at which it crosses the level.
function contourOf(data, name, result) {
  const couplings = data.plotted.map((step) => data.couplings[step])
  const crossings = result[name].columns.map((column) => {
    if (!column?.hasLimit) return null
    const heights = column.logs.map((log) => log - Math.log(data.level))
    return heights.slice(1).flatMap((after, row) => {
      if (heights[row] > 0 === after > 0) return []
      return [couplings[row] * (couplings[row + 1] / couplings[row]) ** (heights[row] / (heights[row] - after))]
    })
  })
  const excesses = excessRanges(data, result).map(([low_hz, high_hz]) => ({ low_hz, high_hz }))
  const holes = [...result.resets, ...excesses].sort((one, other) => one.low_hz - other.low_hz)
  const pieces = []
  for (let [column, low, high] of data.map.claimed[name]) {
    if (!crossings[column]) continue
    for (const hole of holes.filter((each) => each.low_hz < high && each.high_hz > low)) {
      pieces.push({ low, high: hole.low_hz, column, couplings: crossings[column] })
      low = Math.max(low, hole.high_hz)
    }
    pieces.push({ low, high, column, couplings: crossings[column] })
  }
  return pieces.filter(({ low, high }) => low < high)
}

// The ranges under the excesses that are not reset. No limit is claimed in them.
function excessRanges(data, result) {
  const counts = (peak) => !result.resets.some((reset) => covers(reset, peak))
  return data.map.excesses.filter(([, , peaks]) => peaks.some(counts)).map(([low, high]) => [low, high])
}

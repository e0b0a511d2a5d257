// A plot's frame in SVG: its scales, axes and hover. Text is only ever set as text.

function svgElement(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag)
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value)
  element.textContent = text
  return parent.appendChild(element)
}

class Scale {
  constructor(low, high, logarithmic) {
    Object.assign(this, { low, high, logarithmic })
  }

  // Pixels are cut far outside the frame, since browsers draw nothing sensible at 10³⁰.
  pixel(value) {
    const bend = this.logarithmic ? Math.log : Number
    const fraction = (bend(value) - bend(this.low)) / (bend(this.high) - bend(this.low))
    return this.first + (this.last - this.first) * Math.min(Math.max(fraction, -1000), 1000)
  }

  value(pixel) {
    const fraction = (pixel - this.first) / (this.last - this.first)
    return this.logarithmic ? this.low * (this.high / this.low) ** fraction : this.low + (this.high - this.low) * fraction
  }

  holds(value) {
    return this.low <= value && value <= this.high
  }

  // Round multiples of a unit, about `spacing` pixels apart, each with its label.
  ticks(unit, spacing) {
    const [low, high] = [this.low / unit, this.high / unit]
    let most = Math.max(2, Math.abs(this.last - this.first) / spacing)
    if (this.logarithmic && high > 2 * low) return logTicks(low, high, most).map(([value, label]) => [value * unit, label])
    most /= Math.max(1, Math.log10(high / (high - low)) / 3) // Labels with many digits need more room.
    const decade = 10 ** Math.floor(Math.log10((high - low) / most))
    const step = decade * [1, 2, 5, 10].find((multiple) => multiple * decade >= (high - low) / most)
    const decimals = Math.min(20, Math.max(0, Math.ceil(-Math.log10(step) - 0.01)))
    const first = Math.ceil(low / step)
    const values = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step)
    return values.map((value) => [value * unit, value.toFixed(decimals)])
  }
}

function logTicks(low, high, most) {
  let ticks
  for (const mantissas of [[1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1, 3], [1]]) {
    ticks = []
    for (let decade = Math.floor(Math.log10(low)); decade <= Math.log10(high) + 1e-9; decade++) {
      for (const mantissa of mantissas) {
        const value = Number(`${mantissa}e${decade}`)
        const label = Math.abs(decade) <= 3 ? String(value) : (mantissa > 1 ? `${mantissa}×` : "") + powerOfTen(decade)
        if (low <= value && value <= high) ticks.push([value, label])
      }
    }
    if (ticks.length <= most) return ticks
  }
  const stride = Math.ceil(ticks.length / most)
  return ticks.filter(([value]) => Math.round(Math.log10(value)) % stride === 0)
}

class Frame {
  // Replaces whatever the box holds. Margins are in pixels.
  constructor(box, label, x, y, { left, right, top, bottom }) {
    Object.assign(x, { first: left, last: Math.max(box.clientWidth - right, left + 1) })
    Object.assign(y, { first: Math.max(box.clientHeight - bottom, top + 1), last: top })
    Object.assign(this, { box, x, y })
    box.replaceChildren()
    this.svg = svgElement(box, "svg", { role: "img", "aria-label": label })
    const area = { x: x.first, y: y.last, width: x.last - x.first, height: y.first - y.last }
    svgElement(svgElement(this.svg, "clipPath", { id: `${box.id}-area` }), "rect", area)
    this.inside = svgElement(this.svg, "g", { "clip-path": `url(#${box.id}-area)` })
    svgElement(this.svg, "rect", { ...area, fill: "none", stroke: "var(--rule)" })
  }

  axis(side, title, ticks) {
    const { x, y, svg, box } = this
    const isLevel = side === "top" || side === "bottom"
    const edge = { left: x.first, right: x.last, top: y.last, bottom: y.first }[side]
    const out = side === "left" || side === "top" ? -1 : 1
    for (const [value, label] of ticks) {
      const at = (isLevel ? x : y).pixel(value)
      svgElement(svg, "path", { d: isLevel ? `M${at} ${edge}v${5 * out}` : `M${edge} ${at}h${5 * out}`, stroke: "var(--hatching)" })
      const place = isLevel
        ? { x: at, y: edge + 5 + 14 * out, "text-anchor": "middle" }
        : { x: edge + 8 * out, y: at + 5, "text-anchor": out < 0 ? "end" : "start" }
      svgElement(svg, "text", place, label)
    }
    const transform = isLevel
      ? `translate(${(x.first + x.last) / 2} ${edge + 5 + 32 * out})`
      : `translate(${out < 0 ? 12 : box.clientWidth - 12} ${(y.first + y.last) / 2}) rotate(${90 * out})`
    svgElement(svg, "text", { transform, class: "title", "text-anchor": "middle" }, title)
  }

  // Draws lines, each a list of [x, y].
  lines(name, lines, colour, width, dash = "none") {
    const place = ([x, y]) => `${this.x.pixel(x).toFixed(2)} ${this.y.pixel(y).toFixed(2)}`
    const d = lines.map((points) => `M${points.map(place).join("L")}`).join("")
    const style = { fill: "none", stroke: colour, "stroke-width": width, "stroke-dasharray": dash, "stroke-linejoin": "round" }
    return svgElement(this.inside, "path", { "data-name": name, d, ...style })
  }

  rule(name, y, colour, dash) {
    this.lines(name, [[[this.x.low, y], [this.x.high, y]]], colour, 2, dash)
  }

  // Ranges of x over the whole height. However narrow, each gets a pixel.
  strips(name, ranges, style) {
    const d = ranges.map(([low, high]) => {
      const left = this.x.pixel(Math.max(low, this.x.low))
      const width = Math.max(this.x.pixel(Math.min(high, this.x.high)) - left, 1)
      return high < this.x.low || low > this.x.high ? "" : `M${left} 0h${width}V${this.y.first}H${left}Z`
    })
    svgElement(this.inside, "path", { "data-name": name, d: d.join(""), ...style })
  }

  dot(x, y, radius, fill, stroke) {
    svgElement(this.inside, "circle", { cx: this.x.pixel(x), cy: this.y.pixel(y), r: radius, fill, stroke, "stroke-width": 2 })
  }

  tag(text, x, y, { right = 0, down = 0, anchor = "middle", colour = "" }) {
    const place = { x: this.x.pixel(x) + right, y: this.y.pixel(y) + down, "text-anchor": anchor }
    const tag = svgElement(this.inside, "text", { class: "tag", ...place }, text)
    tag.style.fill = colour
    // On a phone the frame would cut it off.
    const { x: left, width } = tag.getBBox()
    tag.setAttribute("dx", Math.max(this.x.first - left, 0) + Math.min(this.x.last - left - width, 0))
  }

  // `describe(x, y)` gives the lines of the tooltip for a point of the plot.
  hover(describe) {
    const tooltip = document.getElementById("tooltip")
    this.svg.onpointerleave = () => (tooltip.hidden = true)
    this.svg.onpointermove = this.svg.onpointerdown = ({ clientX, clientY }) => {
      const { left, top } = this.svg.getBoundingClientRect()
      const [x, y] = [this.x.value(clientX - left), this.y.value(clientY - top)]
      const lines = this.x.holds(x) && this.y.holds(y) ? describe(x, y) : []
      tooltip.textContent = lines.join("\n")
      tooltip.hidden = !lines.length
      tooltip.style.left = `${Math.max(0, Math.min(clientX + 14, innerWidth - tooltip.offsetWidth - 20))}px`
      tooltip.style.top = `${clientY + 14 + tooltip.offsetHeight > innerHeight ? clientY - 14 - tooltip.offsetHeight : clientY + 14}px`
    }
  }
}

// Groups the indices of places, in pixels, that lie so close that one label must name them all.
function crowds(places, reach) {
  const groups = []
  places.forEach(([x, y], index) => {
    const group = groups.find(([first]) => Math.hypot(places[first][0] - x, places[first][1] - y) < reach)
    group ? group.push(index) : groups.push([index])
  })
  return groups
}

const ranksOf = (group) => group.slice(0, 4).map((index) => index + 1).join(", ") + (group.length > 4 ? ", …" : "")

// The index of the value that is nearest, by this measure.
function nearest(values, distance) {
  const distances = values.map((value) => Math.abs(distance(value)))
  return distances.indexOf(Math.min(...distances))
}

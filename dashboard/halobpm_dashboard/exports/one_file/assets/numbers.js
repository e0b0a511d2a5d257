// How numbers read, as in halobpm/results/formatting.py.

function significant(value, digits = 4) {
  if (value !== 0 && Math.abs(value) < 1e-4) return value.toExponential(digits - 1).replace(/-(\d)$/, "-0$1")
  return value.toPrecision(digits).replace(/\+(\d)$/, "+0$1")
}

const powerOfTen = (exponent) => "10" + String(exponent).replace(/./g, (sign) => "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"["-0123456789".indexOf(sign)] ?? sign)

// A number from its log₁₀, even where the number itself would overflow.
function formatPower(log10) {
  if (Math.abs(log10) < 3) return significant(10 ** log10, 3)
  if (log10 < -1e6) return "0"
  const exponent = Math.floor(log10 + 0.002)
  return `${(10 ** (log10 - exponent)).toFixed(1)}×${powerOfTen(exponent)}`
}

const formatLimit = ({ axes }, coupling) => (coupling === null ? "no limit" : `${significant(coupling / axes.models.KSVZ)} × KSVZ`)
const formatFrequency = ({ axes }, hz, digits = 9) => `${Number((hz / axes.hz_per_unit).toPrecision(digits))} ${axes.frequency_unit}`
const formatPercent = (fraction) => `${Number((100 * fraction).toPrecision(10))}%`
const counted = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`

// Follows the system's light or dark theme, unless the viewer has chosen the other with the button #theme.
// `halobpmTheme` holds the colours for whatever is painted on a canvas, and "themechange" says to paint again.
function runTheme(themes) {
  const system = matchMedia("(prefers-color-scheme: dark)")
  const usual = () => (system.matches ? "dark" : "light")
  let chosen = null
  try {
    chosen = localStorage.getItem("halobpm-theme")
  } catch {} // A browser may refuse storage. The choice then lasts until the page is closed.

  function apply() {
    const name = chosen in themes ? chosen : usual()
    document.documentElement.dataset.theme = name
    window.halobpmTheme = themes[name]
    window.dispatchEvent(new Event("themechange"))
  }

  document.addEventListener("click", ({ target }) => {
    if (!target.closest("#theme")) return
    const other = document.documentElement.dataset.theme === "dark" ? "light" : "dark"
    chosen = other === usual() ? null : other
    try {
      chosen ? localStorage.setItem("halobpm-theme", chosen) : localStorage.removeItem("halobpm-theme")
    } catch {}
    apply()
  })
  system.addEventListener("change", apply)
  apply()
}

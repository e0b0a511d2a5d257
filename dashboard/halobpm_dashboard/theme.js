// The browser's localStorage or sessionStorage. Where site data are blocked, what is kept lasts only as long as the page.
function storage(name) {
  try {
    return window[name] ?? {}
  } catch {
    return {}
  }
}

// Follows the system's light or dark theme, unless the viewer has chosen the other with the button #theme.
// `halobpmTheme` holds the colours for whatever is painted on a canvas, and "themechange" says to paint again.
function runTheme(themes) {
  const system = matchMedia("(prefers-color-scheme: dark)")
  const usual = () => (system.matches ? "dark" : "light")
  const kept = storage("localStorage")

  function apply() {
    const chosen = kept["halobpm-theme"]
    const name = chosen in themes ? chosen : usual()
    document.documentElement.dataset.theme = name
    window.halobpmTheme = themes[name]
    window.dispatchEvent(new Event("themechange"))
  }

  document.addEventListener("click", ({ target }) => {
    if (!target.closest("#theme")) return
    const other = document.documentElement.dataset.theme === "dark" ? "light" : "dark"
    if (other === usual()) delete kept["halobpm-theme"]
    else kept["halobpm-theme"] = other
    apply()
  })
  system.addEventListener("change", apply)
  apply()
}

async function copyText(button, text) {
  try {
    await navigator.clipboard.writeText(text)
    button.classList.add("copied")
    setTimeout(() => button.classList.remove("copied"), 1500)
  } catch {
    // Browsers allow the clipboard only over HTTPS and on localhost.
    window.prompt("Copy this:", text)
  }
}

function openDrawer(name) {
  document.body.dataset.drawer = name
  for (const button of document.querySelectorAll(":is(header, #warnings) [data-drawer]")) button.ariaExpanded = button.dataset.drawer === name
}

function runChrome() {
  document.addEventListener("click", ({ target }) => {
    const button = target.closest("button")
    const drawer = button?.dataset.drawer
    if (drawer !== undefined) openDrawer(drawer === document.body.dataset.drawer ? "" : drawer)
    if (button?.dataset.copy === "link") copyText(button, location.href)
    else if (button?.dataset.copy) copyText(button, document.getElementById(button.dataset.copy).textContent)
  })
  document.addEventListener("keydown", ({ key }) => key === "Escape" && openDrawer(""))
}

export function render({ model }) {
  if (document.body.dataset.ready) return
  const shown = {}
  let sent = model.answered

  function send(action, args) {
    document.body.ariaBusy = true
    model.send_msg({ number: ++sent, action, args })
  }

  function showRegions(all) {
    const settled = model.answered === sent
    const wasInspecting = document.querySelector("#inspector h2")
    for (const [id, html] of Object.entries(model.regions)) {
      if (all || shown[id] !== html) showHtml(document.getElementById(id), (shown[id] = html), settled)
    }
    document.body.ariaBusy = !settled
    // On a small screen the inspector opens below the fold.
    if (!wasInspecting) document.querySelector("#inspector h2")?.closest("section").scrollIntoView({ block: "nearest" })
  }

  function showPage() {
    const { query, title, tab } = model.page
    document.title = title
    document.body.dataset.view = tab
    // Replacing leaves the Back button its meaning.
    history.replaceState(null, "", location.pathname + (query ? `?${query}` : ""))
  }

  model.on("regions", () => showRegions(false))
  model.on("answered", () => showRegions(true))
  model.on("page", showPage)
  model.document.on_event("connection_lost", () => document.body.classList.add("disconnected"))
  model.document.on_event("client_reconnected", () => document.body.classList.remove("disconnected"))
  showRegions(true)
  showPage()
  listenToControls(send)
  runScanTime(model, send)
  runFiles(model, send)
  runChrome()
  document.body.dataset.ready = "true"
}

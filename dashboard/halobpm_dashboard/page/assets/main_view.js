// Runs the headline and the linked views within `root`, the element #page. It touches nothing outside that.
// `source(name)` finds a Bokeh source, and `shown(settled)` is called after each update. It returns `send`.
function runMainView(root, model, source, shown = () => {}) {
  const present = {}
  let sent = model.answered
  let answered = null
  let due = false

  // Actions that come while the server is busy wait here, and then go together, so that it draws only once.
  let waiting = []
  let awaited = sent

  function flush() {
    if (!waiting.length || model.answered < awaited) return
    model.send_msg({ number: (awaited = sent), actions: waiting })
    waiting = []
  }

  function send(action, args) {
    root.ariaBusy = true
    waiting.push([action, args])
    sent++
    flush()
    shown(false)
    return sent
  }

  const showScanTime = runScanTime(root, source, (time) => send("set_time", [time]))

  function show() {
    flush()
    const settled = model.answered === sent
    const isAnswer = answered !== model.answered
    const ranges = new Set([...root.querySelectorAll(".view-resets li")].map(({ id }) => id))
    for (const [id, html] of Object.entries(model.regions)) {
      const region = root.querySelector(`#${id}`)
      if (!region) continue
      const isNew = present[id] !== html
      if (isNew) showHtml(region, (present[id] = html))
      if (settled && (isNew || isAnswer)) showServersValues(region)
    }
    const added = [...root.querySelectorAll(".view-resets li")].filter(({ id }) => !ranges.has(id))
    if (answered !== null && added.length === 1) revealInList(added[0])
    answered = model.answered
    Object.assign(root.dataset, model.layout)
    root.ariaBusy = !settled
    showScanTime(model.scan_time, settled)
    shown(settled)
  }

  // One message changes several parameters, and is shown once.
  function showSoon() {
    if (due) return
    due = true
    queueMicrotask(() => {
      due = false
      show()
    })
  }

  for (const name of ["regions", "answered", "layout", "scan_time", "page"]) model.on(name, showSoon)
  listenToControls(root, send)
  showSoon()
  return send
}

function revealInList(row) {
  const list = row.closest(".list")
  list.scrollTop += Math.max(row.getBoundingClientRect().bottom - list.getBoundingClientRect().bottom, 0)
}

// Ctrl-Z and its reverse, except in text that has been typed and not yet entered. Escape closes a menu, or shrinks a view.
function listenToKeys(listener, root, send) {
  listener.addEventListener("keydown", (event) => {
    const key = event.key?.toLowerCase()
    if (key === "escape" && !closeMenus(root) && root.dataset.expanded) send("expand", [""])
    const field = event.composedPath()[0]
    const typing = field.matches?.("input:not([type])") ? field.typing : field.matches?.("input[type=text], textarea")
    if (!(event.ctrlKey || event.metaKey) || event.altKey || typing || !["z", "y"].includes(key)) return
    event.preventDefault()
    send(key === "y" || event.shiftKey ? "redo" : "undo", [])
  })
}

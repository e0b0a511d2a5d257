const PHONE_PIXELS = 700 // main_view.css has the same.

// The server's last answer, which is parsed only once.
let parsed = {}
function answerOf({ answer }) {
  if (parsed.text !== answer) parsed = { text: answer, value: JSON.parse(answer) }
  return parsed.value
}

// Runs the headline and the linked views within `root`, the element #page. It touches nothing outside that.
// `source(name)` finds a Bokeh source, and `shown(settled)` is called after each update. It returns `send`.
function runMainView(root, model, source, shown = () => {}) {
  const present = {}
  let sent = answerOf(model).number
  let answered = null
  let opener = null // What last had the focus outside the inspector.

  // Actions that come while the server is busy wait here, and then go together, so that it draws only once.
  let waiting = []
  let awaited = sent

  function flush() {
    if (!waiting.length || answerOf(model).number < awaited) return
    model.send_msg({ number: (awaited = sent), actions: waiting })
    waiting = []
  }

  const isSettled = () => answerOf(model).number === sent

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
    const isAnswer = answered !== answerOf(model).number
    const focused = root.getRootNode().activeElement
    const wasInInspector = focused?.closest(".view-inspector")
    if (!wasInInspector) opener = focused
    const ranges = new Set([...root.querySelectorAll(".view-resets li")].map(({ id }) => id))
    const regions = Object.keys(answerOf(model).regions).flatMap((id) => root.querySelector(`#${id}`) ?? [])
    const changed = regions.filter(({ id }) => present[id] !== answerOf(model).regions[id])
    for (const region of changed) showHtml(region, (present[region.id] = answerOf(model).regions[region.id]))
    const wasRefused = Boolean(root.querySelector("#notices [role=alert]"))
    if (isSettled()) for (const region of isAnswer ? regions : changed) showServersValues(region, wasRefused)
    const added = [...root.querySelectorAll(".view-resets li")].filter(({ id }) => !ranges.has(id))
    if (answered !== null && added.length === 1) revealInList(added[0])
    answered = answerOf(model).number
    Object.assign(root.dataset, answerOf(model).layout)
    if (wasInInspector && root.dataset.inspecting !== "true") opener?.focus()
    root.ariaBusy = !isSettled()
    showScanTime(answerOf(model).scan_time, isSettled())
    shown(isSettled())
  }

  model.on("answer", show)
  listenToControls(root, send)
  let wasNarrow = false
  new ResizeObserver(() => {
    const isNarrow = 0 < root.clientWidth && root.clientWidth <= PHONE_PIXELS
    if (isNarrow !== wasNarrow) send("resume_width", [(wasNarrow = isNarrow)])
  }).observe(root)
  queueMicrotask(show) // The caller needs `send` first.
  return send
}

function revealInList(row) {
  const list = row.closest(".list")
  list.scrollTop += Math.max(row.getBoundingClientRect().bottom - list.getBoundingClientRect().bottom, 0)
}

// Ctrl-Z and its reverse, except in text that has been typed and not yet entered.
// Escape drops such text, and closes a menu or shrinks a view.
function listenToKeys(listener, root, send) {
  listener.addEventListener("keydown", (event) => {
    const key = event.key?.toLowerCase()
    const field = event.composedPath()[0]
    const typing = field.matches?.("input:not([type])") ? field.typing : field.matches?.("input[type=text], textarea")
    if (key === "escape" && field.matches?.("input:not([type])")) Object.assign(field, { value: field.defaultValue, typing: false })
    if (key === "escape" && !closeMenus(root) && root.dataset.expanded) send("expand", [""])
    if (!(event.ctrlKey || event.metaKey) || event.altKey || typing || !["z", "y"].includes(key)) return
    event.preventDefault()
    send(key === "y" || event.shiftKey ? "redo" : "undo", [])
  })
}

// Keeps the address equal to the view, makes Back restore one, and brings the page back after a cut.
const SAME_GESTURE_MS = 1000
const HEARTBEAT_MS = 10_000

// Returns the function that writes the address.
function runHistory(model, send) {
  let restoring = 0
  let mayPush = false
  let retry = null
  let last = { step: null, at: 0 }

  function restore(action) {
    mayPush = false
    restoring = Infinity // Sending shows the page, which must not write its old address over this one.
    restoring = send(action, [location.search, location.hash])
  }

  window.addEventListener("popstate", () => restore("restore"))
  // The server never saw the part of a long link after the #, so its first numbers are not the link's.
  if (new URLSearchParams(location.search).has("long")) {
    document.body.classList.add("restoring")
    restore("open_long_link")
  }

  function write() {
    if (answerOf(model).number < restoring) return
    document.body.classList.remove("restoring")
    const { address, step, role } = answerOf(model).page
    if (address !== location.search + location.hash) {
      const sameGesture = step === last.step && performance.now() - last.at < SAME_GESTURE_MS
      const push = mayPush && !sameGesture && !["following", "waiting"].includes(role)
      try {
        history[push ? "pushState" : "replaceState"](null, "", location.pathname + address)
      } catch {
        // Safari refuses the hundredth write within ten seconds.
        clearTimeout(retry)
        retry = setTimeout(write, SAME_GESTURE_MS)
        return
      }
      last = { step, at: push || sameGesture ? performance.now() : 0 }
    }
    mayPush = true
  }
  return write
}

// BokehJS reports no lost connection once the viewer has begun to leave, even if the page then stays, as for a download.
let bokehSocket = null
window.WebSocket = class extends WebSocket {
  constructor(...given) {
    bokehSocket = super(...given)
  }
}

function comeBackAfterACut(model) {
  let closedBeats = 0
  const heartbeat = setInterval(() => {
    // A socket that died silently closes only once something is written to it.
    if (bokehSocket.readyState === WebSocket.OPEN) model.send_msg({})
    else if (++closedBeats > 1) comeBack() // At the first, the next page may be loading.
  }, HEARTBEAT_MS)
  model.document.on_event("connection_lost", comeBack)

  async function comeBack() {
    if (document.body.classList.contains("disconnected")) return
    clearInterval(heartbeat)
    document.body.classList.add("disconnected")
    const ask = () => fetch("alive", { cache: "no-store", signal: AbortSignal.timeout(5000) }).catch(() => null)
    do await new Promise((resolve) => setTimeout(resolve, 1000))
    while ((await ask())?.status !== 204)
    location.reload()
  }
}

// The secret stays in this tab, and with it the same link presents again after a reload or a restart.
function runPresenting(send) {
  const kept = storage("sessionStorage")
  const base = location.origin + location.pathname
  document.addEventListener("click", ({ target }) => {
    if (target.closest("[data-action=stop_presenting]")) delete kept.presenting
    if (!target.closest("#present")) return
    kept.secret ??= crypto.getRandomValues(new Uint32Array(5)).join("-")
    kept.presenting = "yes"
    send("present", [kept.secret, base])
  })
  const follows = new URLSearchParams(`${location.search}&${location.hash.slice(1)}`).has("follow")
  if (kept.presenting && !follows) send("resume_presenting", [kept.secret, base])
}

// The name under which this browser signs the minutes outlasts a reload.
function rememberName(send) {
  const kept = storage("localStorage")
  document.addEventListener("change", ({ target }) => {
    if (target.dataset.action === "set_name") kept["halobpm-name"] = target.value
  })
  if (kept["halobpm-name"]) send("resume_name", [kept["halobpm-name"]])
}

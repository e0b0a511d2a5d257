// Keeps the address equal to the view, makes Back restore one, and brings the page back after a cut.
const SAME_GESTURE_MS = 1000
const HEARTBEAT_MS = 10_000

// Returns the function that writes the address.
function runHistory(model, send) {
  let restoring = 0
  let mayPush = false
  let last = { step: null, at: 0 }

  function restore() {
    mayPush = false
    restoring = Infinity // Sending shows the page, which must not write its old address over this one.
    restoring = send("restore", [location.search, location.hash])
  }

  window.addEventListener("popstate", restore)
  // The server never saw the part of a long link after the #, so its first numbers are not the link's.
  if (new URLSearchParams(location.search).has("long")) {
    document.body.classList.add("restoring")
    restore()
  }

  return () => {
    if (model.answered < restoring) return
    document.body.classList.remove("restoring")
    const { address, step, role } = model.page
    if (address !== location.search + location.hash) {
      const sameGesture = step === last.step && performance.now() - last.at < SAME_GESTURE_MS
      const push = mayPush && !sameGesture && !["following", "waiting"].includes(role)
      history[push ? "pushState" : "replaceState"](null, "", location.pathname + address)
      last = { step, at: push || sameGesture ? performance.now() : 0 }
    }
    mayPush = true
  }
}

function comeBackAfterACut(model) {
  // A socket that died silently closes only once something is written to it.
  const heartbeat = setInterval(() => model.send_msg({}), HEARTBEAT_MS)
  model.document.on_event("connection_lost", async () => {
    if (document.body.classList.contains("disconnected")) return
    clearInterval(heartbeat)
    document.body.classList.add("disconnected")
    const ask = () => fetch("alive", { cache: "no-store", signal: AbortSignal.timeout(5000) }).catch(() => null)
    do await new Promise((resolve) => setTimeout(resolve, 1000))
    while ((await ask())?.status !== 204)
    location.reload()
  })
}

// The secret stays in this tab, and with it the same link presents again after a reload or a restart.
function runPresenting(send) {
  const base = location.origin + location.pathname
  document.addEventListener("click", ({ target }) => {
    if (target.closest("[data-action=stop_presenting]")) delete sessionStorage.presenting
    if (!target.closest("#present")) return
    sessionStorage.secret ??= crypto.getRandomValues(new Uint32Array(5)).join("-")
    sessionStorage.presenting = "yes"
    send("present", [sessionStorage.secret, base])
  })
  const follows = new URLSearchParams(`${location.search}&${location.hash.slice(1)}`).has("follow")
  if (sessionStorage.presenting && !follows) send("resume_presenting", [sessionStorage.secret, base])
}

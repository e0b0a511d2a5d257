// It waits for the server's answer, since the click may have ended some typing that changes the text.
async function copyText(button, read) {
  const text = (async () => {
    while (document.body.ariaBusy === "true") await new Promise((resolve) => setTimeout(resolve, 20))
    return read()
  })()
  try {
    // Safari allows the clipboard only within the click, so it is given the promise of the text.
    const content = text.then((known) => new Blob([known], { type: "text/plain" }))
    await navigator.clipboard.write([new ClipboardItem({ "text/plain": content })])
    button.classList.add("copied")
    setTimeout(() => button.classList.remove("copied"), 1500)
  } catch {
    // Browsers allow the clipboard only over HTTPS and on localhost.
    window.prompt("Copy this:", await text)
  }
}

// Opens the drawer of this name, or with "" closes it. The focus then returns to the button that opened it.
function openDrawer(name, opener) {
  const aside = document.querySelector("aside")
  const hadFocus = aside.matches(":focus-within")
  const before = document.body.dataset.drawer
  document.body.dataset.drawer = name
  for (const button of document.querySelectorAll("header [data-drawer]")) button.ariaExpanded = button.dataset.drawer === name
  if (name) Object.assign(aside, { opener }).focus()
  // Present turns into another button while its drawer is open.
  else if (hadFocus) (aside.opener.isConnected ? aside.opener : document.querySelector(`button[data-drawer=${before}]`))?.focus()
}

// Gives the maps the theme's scale. With `all`, every other colour is looked up again too.
function paintInTheme(model, all) {
  for (const each of model.document.all_models) {
    if (each.tags?.includes("update scale") && each.palette[0] !== halobpmTheme.palette[0]) each.palette = halobpmTheme.palette
    if (all && each.type === "ColumnDataSource") each.change.emit()
  }
}

function runChrome(model) {
  document.addEventListener("click", ({ target }) => {
    const button = target.closest("button")
    const drawer = button?.dataset.drawer
    if (drawer !== undefined) openDrawer(drawer === document.body.dataset.drawer ? "" : drawer, button)
    if (button?.dataset.copy === "link") copyText(button, () => location.origin + location.pathname + answerOf(model).page.address)
    else if (button?.dataset.copy) copyText(button, () => document.getElementById(button.dataset.copy).textContent)
  })
  document.addEventListener("keydown", ({ key }) => key === "Escape" && openDrawer(""))
}

function runPage(model) {
  if (document.body.dataset.ready) return
  const root = document.getElementById("page")
  let writeAddress = null

  function shown(settled) {
    const { title, tab, role } = answerOf(model).page
    document.title = title
    Object.assign(document.body.dataset, { view: tab, role })
    document.body.ariaBusy = !settled
    writeAddress?.()
    paintInTheme(model, false)
  }

  const send = runMainView(root, model, (name) => model.document.get_model_by_name(name), shown)
  writeAddress = runHistory(model, send)
  listenToKeys(document, root, send)
  comeBackAfterACut(model)
  runPresenting(send)
  rememberName(send)
  runFiles(model, send)
  runChrome(model)
  paintInTheme(model, false)
  window.addEventListener("themechange", () => paintInTheme(model, true))
  document.body.dataset.ready = "true"
}

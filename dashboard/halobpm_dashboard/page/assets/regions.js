// Makes an element match new HTML by changing only what differs, so that focus, scrolling, typing and a
// click in progress all survive an update.
function showHtml(region, html) {
  const wanted = document.createElement("template")
  wanted.innerHTML = html
  matchChildren(region, wanted.content)
}

// What a node stands for. Rows have the id of their candidate or range, and a field is known by what it changes.
const keyOf = (node) => [node.nodeName, node.id, node.matches?.("input") && node.dataset.args].join()

function matchChildren(parent, wanted) {
  const spare = new Map([...parent.childNodes].map((node) => [keyOf(node), []]))
  for (const node of parent.childNodes) spare.get(keyOf(node)).push(node)
  const nodes = [...wanted.childNodes].map((fresh) => {
    const old = spare.get(keyOf(fresh))?.shift()
    if (old && !old.isEqualNode(fresh)) old.nodeType === Node.ELEMENT_NODE ? matchElement(old, fresh) : (old.data = fresh.data)
    return old ?? fresh
  })
  const focused = parent.getRootNode().activeElement
  for (const node of [...spare.values()].flat()) {
    if (node.contains(focused)) focused.blur() // This enters what was being typed, for the row that it was meant for.
    node.remove()
  }
  // A node that is moved loses the focus, so the others move around that one.
  let next = parent.firstChild
  for (const node of nodes) {
    if (node === next || node.contains(focused)) next = node.nextSibling
    else parent.insertBefore(node, next)
  }
}

function matchElement(old, fresh) {
  const valueChanged = old.getAttribute("value") !== fresh.getAttribute("value")
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name)
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value)
  matchChildren(old, fresh)
  if (valueChanged && old.matches("input[data-action]:not([type=checkbox], [type=radio])")) old.value = old.defaultValue
}

// Has each control show what its HTML says, which is what the server holds, also if it refused a change.
function showServersValues(region, wasRefused) {
  for (const field of region.querySelectorAll("form.inline input")) {
    if (wasRefused) field.value ||= field.entered ?? ""
    field.entered = ""
  }
  for (const control of region.querySelectorAll("input[data-action], select[data-action]")) {
    if (control.matches("[type=checkbox], [type=radio]")) control.checked = control.defaultChecked
    else if (control.typing) continue
    else if (control.options) control.selectedIndex = Math.max([...control.options].findIndex((each) => each.defaultSelected), 0)
    else control.value = control.defaultValue
  }
}

function closeMenus(root, kept = null) {
  const open = [...root.querySelectorAll("details[open]")].filter((menu) => menu !== kept)
  for (const menu of open) {
    const hadFocus = menu.matches(":focus-within")
    menu.open = false
    if (hadFocus) menu.querySelector("summary").focus()
  }
  return open.length > 0
}

// Calls send(action, args) for every control with a data-action.
function listenToControls(root, send) {
  const act = (control, ...values) => send(control.dataset.action, [...JSON.parse(control.dataset.args ?? "[]"), ...values])
  root.addEventListener("click", ({ target, detail }) => {
    const control = target.closest("input, select, label, [data-action]")
    // The second click of a double click would act again, or on the row that has moved up.
    if (detail > 1 && control?.matches("button, tr") && !control.matches(".undo, .redo")) return
    // A note moves to a line of its own as it is pressed, so its click ends on the row.
    if (control?.matches("button, tr:not(:has(.note-field:focus))")) act(control)
    // A click closes every menu but its own, and that too if it has made the menu's choice.
    const hasChosen = detail > 0 && target.closest(".fold :is(button[data-action], label:has([type=radio]))")
    closeMenus(root, hasChosen ? null : target.closest("details"))
  })
  // A press on a menu's words gives the focus to whatever holds the menu, and must not close it before the click.
  root.addEventListener("focusin", ({ target }) => target.querySelector("details[open]") || closeMenus(root, target.closest("details")))
  root.addEventListener("toggle", ({ target }) => target.open && target.querySelector("input:not([type])")?.focus(), true)
  root.addEventListener("input", ({ target }) => (target.typing = true))
  root.addEventListener("change", ({ target }) => {
    target.typing = false
    if (target.dataset.action) act(target, target.type === "checkbox" ? target.checked : target.value)
  })
  root.addEventListener("submit", (event) => {
    event.preventDefault()
    act(event.target, Object.fromEntries(new FormData(event.target, event.submitter)))
    // An entry is used up. It comes back only to be corrected.
    const field = event.target.matches(".inline") && event.target.querySelector("input")
    if (field) Object.assign(field, { entered: field.value, value: "", typing: false })
    closeMenus(root)
  })
}

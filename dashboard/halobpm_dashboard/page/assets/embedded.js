// Runs the main view within a component's own element, as `Dashboard` shows it.
export function render({ model, el }) {
  el.innerHTML = model.markup
  const root = el.querySelector("#page")
  model.get_child("plots").forEach((plot, index) => {
    const slot = root.querySelector(`[data-plot=${model.plot_names[index]}]`)
    slot.appendChild(document.createElement("div")).append(plot) // On the page, too, a root comes in a div.
  })

  // Another dashboard in the same document has sources of the same names.
  const source = (name) => model.plots.flatMap((plot) => [...plot.references()]).find((each) => each.name === name)
  const send = runMainView(root, model, source)
  listenToKeys(root, root, send)
  // A notebook would take typing for its own shortcuts, such as "dd", which deletes the cell.
  root.addEventListener("keydown", (event) => event.target !== root && !event.shiftKey && event.stopPropagation())
  el.getRootNode().host.dataset.lmSuppressShortcuts = "true"
}

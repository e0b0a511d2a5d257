// Files to and from the server. Uploads go by HTTP, where the server can refuse one before it has arrived.
function runFiles(model, send) {
  async function upload(file, kind) {
    const { token, most_bytes } = answerOf(model).page
    if (file.size > most_bytes) return send("refuse_upload", [file.name, "size"])
    document.body.classList.add("uploading")
    const query = new URLSearchParams({ token, kind, name: file.name })
    const response = await fetch(`upload?${query}`, { method: "POST", body: file }).catch(() => null)
    document.body.classList.remove("uploading")
    if (!response?.ok) send("refuse_upload", [file.name, response?.status === 413 ? "size" : "failure"])
  }

  document.addEventListener("change", async ({ target }) => {
    if (target.type !== "file") return
    for (const file of [...target.files]) await upload(file, target.dataset.kind)
    target.value = ""
  })
  document.addEventListener("dragover", (event) => {
    if (!event.dataTransfer.types.includes("Files")) return
    event.preventDefault()
    document.body.classList.add("dropping")
  })
  document.addEventListener("dragleave", (event) => event.relatedTarget || document.body.classList.remove("dropping"))
  document.addEventListener("drop", async (event) => {
    document.body.classList.remove("dropping")
    if (!event.dataTransfer.files.length) return
    event.preventDefault()
    for (const file of [...event.dataTransfer.files]) await upload(file, /\.json$/i.test(file.name) ? "settings" : "any")
  })

  model.on("msg:custom", ({ name, content }) => {
    const link = document.createElement("a")
    link.href = URL.createObjectURL(new Blob([Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0))]))
    link.download = name
    link.click()
    setTimeout(() => URL.revokeObjectURL(link.href), 60_000)
  })
}

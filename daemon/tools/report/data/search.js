// The search box. Each entry has `name`, `also` (more text to match), `choose`, and `actions` as
// [word, function].

function setUpSearch(entries) {
  const [input, list] = [byId("search"), byId("found")];
  const closing = (action) => () => {
    input.value = "";
    input.focus();
    list.hidden = true;
    action();
  };
  const result = (entry) => {
    const actions = entry.actions.map(([word, action]) => {
      const made = button(word, closing(action));
      made.ariaLabel = `${word}: ${entry.name}`;
      return made;
    });
    return element("li", {}, row(entry.name, entry.remark, closing(entry.choose)), ...actions);
  };
  input.oninput = () => {
    const query = input.value.trim().toLowerCase();
    const words = query.split(/\s+/);
    const exact = (entry) => entry.name.toLowerCase() === query;
    const found = entries
      .filter((entry) => words.every((w) => `${entry.name} ${entry.also}`.toLowerCase().includes(w)))
      .sort((a, b) => exact(b) - exact(a));
    list.replaceChildren(...found.slice(0, 30).map(result));
    if (!found.length) list.append(note("Nothing matches.", "li"));
    if (found.length > 30) list.append(note(`${found.length - 30} more; keep typing.`, "li"));
    list.hidden = !query;
  };
  input.onkeydown = (event) => {
    if (list.hidden || !["Enter", "ArrowDown"].includes(event.key)) return;
    event.preventDefault();
    event.stopPropagation();
    list.querySelector(".row")?.[event.key === "Enter" ? "click" : "focus"]();
  };
  byId("finder").addEventListener("keydown", (event) => {
    if (event.key !== "Escape" || list.hidden) return;
    event.stopPropagation();
    closing(() => {})();
  });
  document.addEventListener("click", ({ target }) => (list.hidden ||= !target.closest("#finder")));
}

// What both views share. Names reach the page only as text nodes.

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const nameOf = (node) => (typeof node === "number" ? data.nodes[node].name : node);
const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
const alphabetical = new Intl.Collator("en", { numeric: true }).compare;

const sum = (items, value) => items.reduce((total, item) => total + value(item), 0);

// A copy, in the order of the first key that differs.
function sortedBy(items, ...keys) {
  return [...items].sort((a, b) => keys.reduce((order, key) => order || key(a) - key(b), 0));
}

function groupBy(items, key) {
  const groups = new Map();
  for (const item of items) {
    if (!groups.has(key(item))) groups.set(key(item), []);
    groups.get(key(item)).push(item);
  }
  return groups;
}

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child));
  return made;
}

const note = (text, tag = "p") => element(tag, { className: "note" }, text);
const button = (text, onclick) => element("button", { className: "button", onclick }, text);
const section = (title, ...parts) => element("section", {}, element("h2", {}, title), ...parts);

function row(text, remark, onclick) {
  const parts = [element("span", {}, text), remark && note(remark, "span")];
  return element("button", { className: "row", onclick }, ...parts);
}

// A list that starts with a few of its items, and grows on request.
function longList(items, render, first) {
  const list = element("ul", {});
  const grow = (from, to) => {
    list.append(...items.slice(from, to).map((item) => element("li", {}, render(item))));
    if (to >= items.length) return;
    const more = row("", `${(items.length - to).toLocaleString("en")} more…`, () => {
      list.lastChild.remove();
      grow(to, to + 100);
      list.children[to].querySelector(".row").focus();
    });
    more.classList.add("more");
    list.append(element("li", {}, more));
  };
  grow(0, first);
  return list;
}

async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).json();
}

// Each entry is [words, classes, path].
function showLegend(entries) {
  const item = ([words, classes, d = "M4,7H26"]) => {
    const sample = shape("svg", { "aria-hidden": true }, shape("path", { class: classes, d }));
    return element("li", {}, sample, element("span", {}, words));
  };
  byId("legend").replaceChildren(...entries.map(item));
}

// Each entry has `name`, `also` (more text to match), `choose`, and `actions` as [word, function].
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

document.addEventListener("keydown", (event) => {
  if (event.key === "/" && !event.target.matches("#search")) {
    event.preventDefault();
    byId("search").focus();
  }
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  const scope = event.target.closest?.("#found, section");
  if (step && scope && event.target.matches(".row")) {
    event.preventDefault();
    const rows = [...scope.querySelectorAll(".row")].filter((r) => !r.closest("details:not([open])"));
    rows[rows.indexOf(event.target) + step]?.focus();
  }
});

{
  const lans = data.nodes.filter((node) => node.lan).length;
  const links = data.edges.filter(({ ends }) => !data.nodes[ends[1]].lan).length;
  const parts = [count(data.nodes.length - lans, "router"), count(links, "link")];
  byId("counts").textContent = [...parts, ...(lans ? [count(lans, "LAN")] : [])].join(" · ");
}

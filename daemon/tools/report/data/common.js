// What both pages share. Names reach the page only as text nodes.

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const nameOf = (node) => (typeof node === "number" ? data.nodes[node].name : node);
const isRouter = (node) => !data.nodes[node].lan;
const routers = () => [...data.nodes.keys()].filter(isRouter);
const count = (number, one, many = `${one}s`) => `${number.toLocaleString("en")} ${number === 1 ? one : many}`;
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

// A child that is false, 0 or null is left out.
function fill(parent, children) {
  parent.replaceChildren(...children.filter(Boolean));
  return parent;
}

const element = (tag, properties, ...children) => fill(Object.assign(document.createElement(tag), properties), children);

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
      list.children[to].querySelector(".row")?.focus();
    });
    more.classList.add("more");
    list.append(element("li", {}, more));
  };
  grow(0, first);
  return list;
}

// Names for the middle of a sentence. Many start as a few, and a button for the rest.
function nameList(nodes) {
  const names = nodes.map(nameOf).sort(alphabetical);
  if (names.length <= 12) return [names.join(", ") || "none"];
  const more = button(`and ${(names.length - 6).toLocaleString("en")} more`, () => more.replaceWith(names.slice(6).join(", ")));
  more.classList.add("more");
  return [`${names.slice(0, 6).join(", ")}, `, more];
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
  byId("legend").replaceChildren(...entries.filter(Boolean).map(item));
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

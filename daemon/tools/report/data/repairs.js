// The page of trees and repairs: its state, its controls, and what its panels share.
//
// A panel is chosen by the number of failures, unless an incident is open. It gives its `parts`, and a
// `highlight` for the chosen path or step, whose keys `paint` lists. Any of them may be missing.

const failureAt = (key, number) => data.failures.findIndex((failure) => failure[key] === number);
const treeOf = (node) => data.trees.findIndex((tree) => tree.node === node);
const destination = () => data.trees[state.to]?.node ?? null;
const toggled = (list, item) => (list.includes(item) ? list.filter((other) => other !== item) : [...list, item]);
const pathKey = (from, to, branch = 0) => `${nameOf(from)} to ${nameOf(to)}${branch ? ` #${branch + 1}` : ""}`;
const isAdding = () => state.several !== null || state.fail.length > 1;

const details = element("section", { id: "failure" });
const picker = element("select", { id: "destination" });
const sourcePicker = element("select", { id: "source" });
const adding = element("input", { id: "adding", type: "checkbox" });

const map = new NetworkMap({
  onNode(node, event) {
    if (!event.shiftKey || !isRouter(node)) return clicked(failureAt("node", node), event);
    update({ to: destination() === node ? null : treeOf(node) });
  },
  onEdge: (edge, event) => clicked(failureAt("edge", edge), event),
  edgeTitle: ({ number, metric }) => `${data.failures[failureAt("edge", number)].name}, metric ${metric}`,
});

const names = data.nodes.map((node) => node.name);
const address = new Address(
  map,
  {
    fail: { names: data.failures.map((failure) => failure.name), many: true },
    from: { names },
    to: { names: data.trees.map(({ node, area }, n) => (treeOf(node) === n ? nameOf(node) : `${nameOf(node)} in ${area}`)) },
    incident: { names: data.incidents.map(({ name }) => name) },
    path: {},
    find: { names },
    flip: { names: LAYERS.map((layer) => layer.key), many: true },
    several: { names: ["yes"] },
  },
  show,
);
const { state } = address;

// The source is a filter of several failures only, and must not wait unseen for the next ones.
function update(changes) {
  const few = (changes.fail ?? state.fail).length < 2;
  return address.go({ path: null, find: null, incident: null, ...changes, ...(few && { from: null }) });
}

function choose(changes) {
  address.amend(changes);
  return paint();
}

// A click adds to a set of failures and never replaces it, so that a stray one costs little.
function clicked(failure, { shiftKey, ctrlKey, metaKey }) {
  const adds = isAdding() || shiftKey || ctrlKey || metaKey || state.fail.includes(failure);
  if (failure >= 0) update({ fail: adds ? toggled(state.fail, failure) : [failure] });
}

const mendAll = () => update({ fail: [] }).then(() => byId("map").focus());

async function failAndFocus(changes) {
  await update(changes);
  map.reveal(paint());
  (details.querySelector(".row[aria-pressed=true]") ?? details.querySelector(".button"))?.focus();
}

// A row of the weak spots stands for one path, which no filter may hide.
async function showWeakSpot(failure, isMeant) {
  const path = (await loadPaths(failure)).find(isMeant)?.key ?? null;
  return failAndFocus({ fail: [failure], to: null, path });
}

let [latest, view] = [0, null];
async function show() {
  const turn = ++latest;
  details.ariaBusy = true;
  pause();
  const loaded = await (state.incident === null ? ([treesView, singleView][state.fail.length] ?? severalView) : incidentView)();
  if (turn !== latest) return;
  view = loaded;
  [picker.value, sourcePicker.value] = [state.to ?? "", state.from ?? ""];
  sourcePicker.parentNode.hidden = state.fail.length < 2;
  Object.assign(adding, { checked: isAdding(), disabled: state.fail.length > 1 });
  fill(details, view.parts());
  paint();
  document.querySelector("aside").scrollTop = 0;
  details.ariaBusy = false;
}

const good = (text) => element("li", { className: "good" }, text);
const bad = (...parts) => element("li", { className: "lost" }, ...parts);

function verdict(...lines) {
  const always = data.alwaysLost.length && bad("Some traffic is lost even with nothing down; see the weak spots.");
  const unrouted = data.trees[state.to]?.unrouted;
  const apart = unrouted && note(`Not counted: ${count(unrouted, "router")} with no area or path in common with the destination.`, "li");
  return element("ul", { id: "verdict" }, always, ...lines, apart);
}

function filters() {
  const chip = (key, node) => node !== null && button(`Only ${key} ${nameOf(node)} ✕`, () => update({ [key]: null }));
  return element("p", { id: "filters" }, state.fail.length > 1 && chip("from", state.from), chip("to", destination()));
}

function choice(key, text, remark) {
  const pick = () => map.reveal(choose({ path: key }));
  const made = Object.assign(row(text, remark, pick), { onfocus: pick });
  made.dataset.key = key;
  return made;
}

// For each node, the list of those that working links join it to. A failed node has none.
function partsWithout(failed) {
  const down = failed.map((number) => data.failures[number]);
  const parts = data.nodes.map((_, node) => (down.some((each) => each.node === node) ? null : [node]));
  data.edges.forEach(({ ends }, edge) => {
    const [a, b] = ends.map((end) => parts[end]);
    if (!a || !b || a === b || down.some((each) => each.edge === edge)) return;
    for (const node of b) (parts[node] = a).push(node);
  });
  return parts;
}

// The routers that the failures part from the larger piece of their network.
function cutOff() {
  const [before, after] = [partsWithout([]), partsWithout(state.fail)];
  const pieces = [...new Set(after)].filter(Boolean).map((nodes) => nodes.filter(isRouter));
  const largestFirst = sortedBy(pieces.filter((piece) => piece.length), (piece) => -piece.length);
  return [...groupBy(largestFirst, ([node]) => before[node]).values()].flatMap((own) => own.slice(1).flat());
}

function cutOffLine() {
  const nodes = cutOff();
  return nodes.length && bad("Cut off from the rest, with no path left: ", ...nameList(nodes), ".");
}

// Each crossing of a link has a lane of its own, so that a way there and back shows as two.
function inLanes(arrows) {
  for (const shared of groupBy(arrows, ({ arcs }) => arcs[0] >> 1).values()) {
    shared.forEach((arrow, place) => (arrow.lane = 11 * (place - (shared.length - 1) / 2)));
  }
  return arrows;
}

// Returns the nodes that the view is about.
function paint() {
  const { key, arrows = [], nodes = [], source, target = destination(), losing = [], ...more } = view.highlight();
  const { down = state.fail.map((number) => data.failures[number]), holding = [], endpoints = [] } = more;
  for (const each of details.querySelectorAll("[data-key]")) each.ariaPressed = each.dataset.key === key;
  const beside = down.flatMap(({ edge, node }) => data.edges[edge]?.ends ?? node);
  const involved = [...beside, ...nodes, ...endpoints, target, state.find].filter((node) => node !== null);
  const dead = down.map(({ node }) => node);
  const kinds = { involved, losing, holding, source: [source], down: dead };
  const nodeStyle = (node) => Object.keys(kinds).filter((kind) => kinds[kind].includes(node)).join(" ");
  const edgeStyle = ({ number, ends }) => (down.some(({ edge, node }) => edge === number || ends.includes(node)) ? "down" : "");
  const rings = [...[target, ...endpoints].map((node) => ({ node, style: "ring" })), { node: state.find, style: "ring found" }].filter(({ node }) => node !== null);
  showLegend([
    down.length && ["down", "cross", cross(15, 7, 4)],
    source !== undefined && [down.length > 1 ? "source" : "router beside the failure", "node source", circle(15, 7, 5)],
    ...new Map(arrows.filter(({ arcs }) => arcs.length).map(({ words, style }) => [words, `arrow ${style.replace("bold", "")}`])),
    target !== null && ["destination", "ring", circle(15, 7, 6)],
    endpoints.length && ["a tunnel's end", "ring", circle(15, 7, 6)],
    holding.length && ["holds its old ways", "node holding", square(15, 7, 5)],
    losing.length && ["loses its traffic to the destination", "node losing", square(15, 7, 5)],
    data.nodes.some((node) => node.lan) && ["LAN", "node lan", diamond(15, 7, 6)],
  ]);
  map.show({ arrows, nodeStyle, edgeStyle, marks: [...rings, ...down.map((place) => ({ ...place, style: "cross" }))] });
  return [...involved, ...losing];
}

function searchEntries() {
  const entries = data.failures.map(({ name, node, edge }, failure) => {
    const fail = () => failAndFocus({ fail: [...new Set([...(isAdding() ? state.fail : []), failure])] });
    if (node === undefined || !isRouter(node)) {
      return { name, also: data.edges[edge]?.ends.map(nameOf).join(" ") ?? "", choose: fail, actions: [["Fail", fail]] };
    }
    const find = () => update({ path: state.path, incident: state.incident, find: node }).then(() => map.fit([node]));
    const trees = () => update({ to: treeOf(node), fail: [] }).then(() => map.reveal([node]));
    return { name: nameOf(node), also: `router ${data.nodes[node].id}`, choose: find, actions: [["Fail", fail], ["Trees", trees]] };
  });
  return entries.sort((a, b) => b.actions.length - a.actions.length || alphabetical(a.name, b.name));
}

{
  const inOrder = (options) => options.sort((a, b) => alphabetical(a.text, b.text));
  const areas = groupBy([...data.trees.entries()], ([, tree]) => tree.area);
  picker.append(new Option("none", ""));
  for (const [label, trees] of areas) {
    const options = inOrder(trees.map(([number, { node }]) => new Option(nameOf(node), number)));
    picker.append(...(areas.size > 1 ? [element("optgroup", { label }, ...options)] : options));
  }
  sourcePicker.append(new Option("any", ""), ...inOrder(routers().map((node) => new Option(nameOf(node), node))));
  for (const [key, select] of [["to", picker], ["from", sourcePicker]]) {
    select.onchange = () => update({ [key]: select.value ? Number(select.value) : null });
  }
  adding.onchange = () => address.amend({ several: adding.checked ? 0 : null });
  byId("controls").prepend(
    element("label", { hidden: true }, "Source", sourcePicker),
    element("label", {}, "Destination", picker),
    element("label", { title: "Or hold Ctrl or ⌘ as you click" }, adding, "Fail several"),
  );
  byId("panel").append(details, ...(data.incidents.length ? [incidentsSection()] : []), ...figureSections());
  setUpSearch(searchEntries());
  document.addEventListener("keydown", ({ key }) => {
    if (key === "Escape") update(state.fail.length ? { fail: [] } : { to: null });
  });
  address.read();
}

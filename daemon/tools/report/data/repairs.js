// The view of trees and repairs. For one failure it only looks up what the simulator worked out.

const TREES = [
  ["blue", "blue tree", "blue", 1],
  ["red", "red tree", "red", -1],
  ["primary", "shortest paths", "glow", 0],
];
const LOOPS = ["IGP alone", "with sidestep, going down", "with sidestep, coming up"];
// One failure is in `failure`. Two or more are in `several`, and then `failure` is null.
const state = {
  ...{ failure: null, tree: null, found: null, groups: [], arcs: null, path: null, loops: null },
  ...{ several: [], source: null, journey: null },
};
const failures = () => (state.failure === null ? state.several : [state.failure]);
const failureAt = (key, number) => data.failures.findIndex((failure) => failure[key] === number);
const treeOf = (node) => data.trees.findIndex((tree) => tree.node === node);
const destination = () => data.trees[state.tree]?.node;
const delivers = (group) => group.outcome === "delivered";
const layers = { blue: true, red: true, primary: data.nodes.length <= 100 };
const details = element("section", { id: "failure" });
const picker = element("select", { id: "destination" });
const sourcePicker = element("select", { id: "source" });
const adding = element("input", { id: "adding", type: "checkbox" });

const map = new NetworkMap({
  onNode: (node, event) =>
    event.shiftKey && isRouter(node) ? toggle("tree", treeOf(node)) : clicked(failureAt("node", node), event),
  onEdge: (edge, event) => clicked(failureAt("edge", edge), event),
  edgeTitle: ({ number, metric }) => `${data.failures[failureAt("edge", number)].name}, metric ${metric}`,
});

function toggle(key, value) {
  update({ [key]: value < 0 || state[key] === value ? null : value });
}

const failing = (all) => (all.length > 1 ? { failure: null, several: all } : { failure: all[0] ?? null });
const without = (failure) => failures().filter((other) => other !== failure);

function clicked(failure, { shiftKey, ctrlKey, metaKey }) {
  if (failure < 0 || !(adding.checked || shiftKey || ctrlKey || metaKey)) return toggle("failure", failure);
  update(failing(failures().includes(failure) ? without(failure) : [...failures(), failure]));
}

// Each path of a group stores only what it does not share with the one before.
function withPaths(group) {
  let arcs = [];
  const paths = group.to.map((to, place) => {
    arcs = [...arcs.slice(0, group.shared[place]), ...group.arcs[place]];
    const tunneled = group.color ? arcs.length - group.plain[place] : 0;
    return { group, to: to ?? arcEnds(arcs.at(-1))[1], arcs, tunneled, extra: group.extra[place] };
  });
  const wanted = paths.filter(({ to }) => state.tree === null || to === destination());
  const isPrefix = ({ to }) => typeof to === "string";
  wanted.sort((a, b) => isPrefix(a) - isPrefix(b) || alphabetical(nameOf(a.to), nameOf(b.to)));
  return { ...group, paths: wanted };
}

let latest = 0;
async function update(changes, { reveal = false, loss } = {}) {
  Object.assign(state, { found: null, loops: null, journey: null }, "failure" in changes && { several: [] }, changes);
  const turn = ++latest;
  details.ariaBusy = true;
  const [groups, arcs, tables] = await Promise.all([
    state.failure === null ? [] : unpack(data.failures[state.failure].detours),
    state.tree === null ? null : unpack(data.trees[state.tree].arcs),
    state.several.length ? loadTables() : null,
  ]);
  if (turn !== latest) return;
  const shown = groups.map(withPaths).filter((group) => group.paths.length);
  const unasked = ({ outcome, reason }) => `${outcome}: ${reason}` !== loss;
  state.groups = sortedBy(shown, unasked, (group) => !delivers(group), (group) => -group.paths.length);
  state.arcs = arcs;
  picker.value = state.tree ?? "";
  sourcePicker.parentNode.hidden = !state.several.length;
  if (state.several.length) {
    state.path = null;
    showSeveral(tables, reveal);
  } else {
    showDetails();
    select(state.groups[0]?.paths[0] ?? null, reveal);
  }
  document.querySelector("aside").scrollTop = 0;
  details.ariaBusy = false;
}

function nodesOf({ group, arcs }) {
  return [group.router, ...arcs.map((arc) => arcEnds(arc)[1])];
}

function failedNodes() {
  return failures().flatMap((number) => data.edges[data.failures[number].edge]?.ends ?? data.failures[number].node);
}

function how({ method, color, protects, outcome, reason }) {
  const way = color ? `MRT ${color}` : data.methods[method];
  const avoids = `${protects}-protecting`;
  const parts = way ? [way, avoids] : outcome === "delivered" ? ["another equal-cost path"] : [];
  return [...parts, ...(outcome === "delivered" ? [] : [`${outcome}: ${reason}`])].join(", ");
}

function layerBoxes() {
  const boxes = TREES.map(([key, words]) => {
    const box = element("input", { type: "checkbox", checked: layers[key] });
    box.onchange = () => {
      layers[key] = box.checked;
      paint();
    };
    return element("label", {}, box, words);
  });
  return element("p", { id: "layers" }, ...boxes);
}

const mendAll = () => update({ failure: null }).then(() => byId("map").focus());

function showDetails() {
  const failure = data.failures[state.failure];
  if (!failure) {
    const hint = "Click a link or a router to fail it; tick “Fail several” for more. Pick a destination, or shift-click a router,";
    const trees = state.arcs?.blue.length
      ? "Whichever link or router fails, one of the two trees still leads there, if any path does."
      : "It has no trees: it is outside the MRT island, or alone in it.";
    const parts =
      state.tree === null
        ? [note(`${hint} to see its blue and red trees.`)]
        : [element("h2", {}, `Trees to ${nameOf(destination())}`), note(trees), layerBoxes()];
    return details.replaceChildren(...parts);
  }
  const pathRow = (path) => {
    const remark = path.arcs.length ? count(nodesOf(path).filter(isRouter).length - 1, "hop") : "";
    const made = row(`to ${nameOf(path.to)}`, remark, () => select(path, true));
    made.onfocus = () => select(path, true);
    made.ariaPressed = path === state.path;
    return (path.row = made);
  };
  const groups = state.groups.map((group, place) => {
    const words = [element("b", {}, nameOf(group.router)), `: ${how(group)} `];
    const summary = element("summary", {}, ...words, note(`(${group.paths.length})`, "span"));
    const made = element("details", { open: place === 0 || state.groups.length < 3 }, summary);
    made.append(longList(group.paths, pathRow, 6));
    return made;
  });
  const towards = state.tree === null ? "" : ` to ${nameOf(destination())}`;
  const mend = button("Mend", mendAll);
  details.replaceChildren(
    element("div", { className: "heading" }, element("h2", {}, `${failure.name} is down`), mend),
    groups.length ? element("div", { id: "groups" }, ...groups) : note(`No traffic${towards} needs a repair.`),
    element("div", { id: "path", ariaLive: "polite" }),
    ...(failure.loops ? [loopList(failure.loops)] : []),
  );
}

function loopList(cases) {
  const rows = cases.map(({ pairs }, place) => {
    const choose = () => {
      select(null);
      byId("path").replaceChildren();
      state.loops = place;
      rows[place].ariaPressed = true;
      paint();
    };
    return row(LOOPS[place], count(pairs, "pair"), choose);
  });
  return element("div", { id: "loops" }, element("h3", {}, "Can loop while the IGP converges"), ...rows);
}

const isRouter = (node) => !data.nodes[node].lan;
const routers = () => [...data.nodes.keys()].filter(isRouter);

function select(path, reveal) {
  if (state.path?.row) state.path.row.ariaPressed = false;
  for (const other of details.querySelectorAll("#loops .row")) other.ariaPressed = false;
  Object.assign(state, { path, loops: null });
  if (path) {
    path.row.ariaPressed = true;
    const hops = nodesOf(path).filter(isRouter).map(nameOf).join(" → ");
    const facts = [how(path.group)];
    if (path.tunneled && path.tunneled < path.arcs.length) {
      facts.push(`The tunnel ends at ${nameOf(nodesOf(path)[path.tunneled])}`);
    }
    const cost = sum(path.arcs, (arc) => data.arcCosts[arc]);
    if (path.extra !== null) facts.push(`Cost ${cost}, usually ${cost - path.extra}`);
    const sentence = `To ${nameOf(path.to)}: ${facts.join(". ")}.`;
    byId("path").replaceChildren(element("p", { id: "hops" }, hops), note(sentence));
  }
  paint();
  if (reveal && state.failure !== null) map.reveal([...failedNodes(), ...(path ? nodesOf(path) : [])]);
}

function paint() {
  const { path, arcs, found } = state;
  const failure = data.failures[state.failure];
  const scene = { arrows: [], marks: [], nodeStyles: new Map(), edgeStyles: new Map() };
  const legend = [];
  const mark = (node, style) => {
    scene.marks.push({ node, style });
    if (!scene.nodeStyles.has(node)) scene.nodeStyles.set(node, "involved");
  };
  for (const node of failedNodes()) scene.nodeStyles.set(node, "involved");
  if (path) {
    const color = path.group.color;
    const all = new Set(state.groups.filter(delivers).flatMap(({ paths }) => paths.flatMap((p) => p.arcs)));
    scene.arrows.push(
      { arcs: all, style: "glow" },
      { arcs: path.arcs.slice(0, path.tunneled), style: `bold ${color}` },
      { arcs: path.arcs.slice(path.tunneled), style: "bold plain" },
    );
    for (const node of nodesOf(path)) scene.nodeStyles.set(node, "involved");
    scene.nodeStyles.set(path.group.router, "involved source");
    if (typeof path.to === "number") mark(path.to, "ring");
    legend.push(["repairing router", "node source", circle(15, 7, 5)]);
    if (path.tunneled) legend.push([`${color} tunnel`, `arrow ${color}`]);
    if (path.tunneled < path.arcs.length) legend.push(["plain forwarding", "arrow plain"]);
    if (all.size) legend.push(["all repair paths", "arrow glow"]);
  } else if (state.journey) {
    const { source, target, steps } = state.journey;
    scene.arrows.push(...journeyArrows(steps));
    for (const { hop } of steps) scene.nodeStyles.set(hop.to, "involved");
    scene.nodeStyles.set(source, "involved source");
    mark(target, "ring");
    legend.push(["source", "node source", circle(15, 7, 5)], ...journeyLegend(steps));
  } else if (state.loops !== null) {
    const looping = failure.loops[state.loops].arcs;
    scene.arrows.push({ arcs: looping, style: "bold plain loop" });
    for (const node of looping.flatMap(arcEnds)) scene.nodeStyles.set(node, "involved");
    if (looping.length) legend.push(["hops on a loop", "arrow plain"]);
  } else if (arcs && !failures().length) {
    const lane = layers.blue && layers.red ? 4 : 0;
    for (const [key, words, style, side] of TREES.filter(([key]) => layers[key])) {
      scene.arrows.push({ arcs: arcs[key], style, lane: side * lane });
      legend.push([words, `arrow ${style}`]);
    }
  }
  if (arcs && !path && !state.journey) mark(destination(), "ring");
  if (scene.marks.length) legend.push(["destination", "ring", circle(15, 7, 6)]);
  for (const down of failures().map((number) => data.failures[number])) {
    scene.marks.push({ node: down.node, edge: down.edge, style: "cross" });
    if (down.node !== undefined) scene.nodeStyles.set(down.node, "involved down");
    data.edges.forEach(({ ends }, edge) => {
      if (edge === down.edge || ends.includes(down.node)) scene.edgeStyles.set(edge, "down");
    });
  }
  if (failures().length) legend.unshift(["down", "cross", cross(15, 7, 4)]);
  if (found !== null) mark(found, "ring found");
  if (data.nodes.some((node) => node.lan)) legend.push(["LAN", "node lan", diamond(15, 7, 6)]);
  map.show(scene);
  showLegend(legend);
}

async function failAndFocus(failure, { towards, loss, others = [] } = {}) {
  const tree = towards === undefined ? (loss ? null : state.tree) : treeOf(towards);
  await update({ ...failing([...others, failure]), tree }, { reveal: true, loss });
  (details.querySelector(".row") ?? details.querySelector(".button"))?.focus();
}

function searchEntries() {
  const entries = data.failures.map(({ name, node }, failure) => {
    const fail = () => failAndFocus(failure, { others: adding.checked ? without(failure) : [] });
    if (node === undefined || !isRouter(node)) return { name, also: "", choose: fail, actions: [["Fail", fail]] };
    const choose = () => {
      state.found = node;
      paint();
      map.fit([node]);
    };
    const actions = [["Fail", fail], ["Trees", () => update({ tree: treeOf(node), failure: null })]];
    return { name: nameOf(node), also: `router ${data.nodes[node].id}`, choose, actions };
  });
  return entries.sort((a, b) => b.actions.length - a.actions.length || alphabetical(a.name, b.name));
}

{
  const areas = groupBy([...data.trees.entries()], ([, tree]) => tree.area);
  picker.append(new Option("none", ""));
  for (const [label, trees] of areas) {
    const options = trees.map(([number, { node }]) => new Option(nameOf(node), number));
    options.sort((a, b) => alphabetical(a.text, b.text));
    picker.append(...(areas.size > 1 ? [element("optgroup", { label }, ...options)] : options));
  }
  picker.onchange = () => update({ tree: picker.value ? Number(picker.value) : null });
  const sources = routers().map((node) => new Option(nameOf(node), node));
  sourcePicker.append(new Option("any", ""), ...sources.sort((a, b) => alphabetical(a.text, b.text)));
  sourcePicker.onchange = () => update({ source: sourcePicker.value ? Number(sourcePicker.value) : null });
  byId("controls").prepend(
    element("label", { hidden: true }, "Source", sourcePicker),
    element("label", {}, "Destination", picker),
    element("label", { title: "Or hold Ctrl or ⌘ as you click" }, adding, "Fail several"),
  );
  byId("panel").append(details, ...figureSections(failAndFocus));
  setUpSearch(searchEntries());
  document.addEventListener("keydown", ({ key }) => {
    if (key === "Escape") update(failures().length ? { failure: null } : { tree: null });
  });
  update({});
}

// The page of an area design. Each name carries its area's number, so color is only a help.

const GOLDEN_ANGLE = 137.508; // Steps of this size never come back to a hue.
const areaOf = new Map(data.areas.flatMap(({ routers }, area) => routers.map((node) => [node, area])));
const gateways = new Set(data.areas.flatMap((area) => area.gateways));
const colorOf = (area) => `hsl(${(205 + area * GOLDEN_ANGLE) % 360}, 80%, ${[45, 58, 34][area % 3]}%)`;
const linkName = (nodes) => nodes.map(nameOf).join(" - ");

// An adjacency takes two gateways, or two routers of one area. A port's peers are those on its LAN.
function roleOf({ ends: [near, far] }) {
  const peers = isRouter(far) ? [far] : data.edges.filter(({ ends }) => ends[1] === far && ends[0] !== near).map(({ ends }) => ends[0]);
  if (gateways.has(near) && peers.some((peer) => gateways.has(peer))) return "backbone";
  return areaOf.has(near) && peers.some((peer) => areaOf.get(peer) === areaOf.get(near)) ? "" : "unused";
}

function weakSpot(nodes) {
  const edge = data.edges.findIndex(({ ends }) => nodes.length === 2 && ends.every((end) => nodes.includes(end)));
  const crossed = nodes.length === 1 ? { node: nodes[0] } : edge >= 0 && { edge };
  return { name: `${nodes.length > 1 ? "link" : "router"} ${linkName(nodes)}`, nodes, crossed };
}

const roles = data.edges.map(roleOf);
const areas = data.areas.map(({ routers }, area) => ({ name: `Area ${area + 1}`, nodes: routers }));
const members = [...areaOf.keys()].map((node) => ({ name: nameOf(node), nodes: [node] }));
const weakSpots = data.weakSpots.map(weakSpot);
const unused = data.edges
  .filter(({ ends }, edge) => roles[edge] === "unused" && areaOf.has(ends[0]))
  .map(({ ends }) => ({ name: linkName(ends), nodes: ends }));
const lists = { area: areas, find: members, weak: weakSpots, unused };

const map = new NetworkMap({
  onNode: (node) => go(members.find(({ nodes }) => nodes[0] === node)),
  edgeTitle: ({ ends, metric, number }) => `${linkName(ends)}, metric ${metric}${roles[number] && `, ${roles[number]}`}`,
});
const byKey = (value) => Object.fromEntries(Object.entries(lists).map(([key, list]) => [key, value(list)]));
const address = new Address(map, byKey((list) => ({ names: list.map(({ name }) => name) })), paint);
const go = (item) => address.go(byKey((list) => (list.includes(item) ? list.indexOf(item) : null)));

function paint() {
  const { nodes = [], crossed } = Object.entries(lists).map(([key, list]) => list[address.state[key]]).find(Boolean) ?? {};
  map.show({
    regions: areas.map((area, number) => ({ nodes: area.nodes, color: colorOf(number) })),
    nodeStyle: (node) => `${gateways.has(node) ? "gateway" : ""} ${nodes.includes(node) ? "involved" : ""}`,
    edgeStyle: ({ number }) => roles[number],
    marks: crossed ? [{ ...crossed, style: "cross" }] : nodes.map((node) => ({ node, style: "ring found" })),
    suffix: (node) => (areaOf.has(node) ? ` [${areaOf.get(node) + 1}]` : ""),
  });
}

const itemRow = (item, remark) => row(item.name, remark, () => (go(item), map.reveal(item.nodes)));

function areaRow([area, { routers, gateways: own }]) {
  const made = itemRow(areas[area], count(routers.length, "router"));
  made.style.boxShadow = `inset 4px 0 ${colorOf(area)}`;
  const others = routers.filter((node) => !gateways.has(node));
  return element("div", {}, made, element("p", { className: "note" }, "Gateways: ", ...nameList(own), ". Others: ", ...nameList(others), "."));
}

{
  const fact = ([label, value]) => element("tr", {}, element("th", {}, label), element("td", {}, value));
  const list = (id, title, items, meaning) =>
    Object.assign(section(`${title} (${items.length})`, items.length && note(meaning), longList(items, itemRow, 8)), { id });
  fill(byId("panel"), [
    data.facts.length && section("Design", element("table", { className: "facts" }, ...data.facts.map(fact))),
    list("weak", "Weak spots", weakSpots, "Each splits an area or the backbone, or takes an area's last gateway, where one flat area would survive."),
    list("unused", "Links left unused", unused, "Their ends are in different areas, and are not both gateways."),
    section("Areas", longList([...data.areas.entries()], areaRow, 50)),
  ]);
  const entry = (item) => {
    const [node] = item.nodes;
    const remark = `area ${areaOf.get(node) + 1}${gateways.has(node) ? ", gateway" : ""}`;
    return { name: item.name, also: data.nodes[node].id, remark, choose: () => (go(item), map.fit(item.nodes)), actions: [] };
  };
  setUpSearch(members.map(entry));
  showLegend([
    ["gateway (levels 1 and 2)", "node gateway", square(15, 7, 5)],
    ["level-1 router", "node", circle(15, 7, 5)],
    ["backbone link", "edge backbone"],
    ["level-1 link", "edge"],
    roles.includes("unused") && ["unused link", "edge unused"],
  ]);
  document.addEventListener("keydown", ({ key }) => key === "Escape" && go(null));
  address.read();
}

// The view of an area design. Each name carries its area's number, so color is only a help.

const PALETTE = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#b5a800", "#7d8b99"];
const areaOf = new Map(data.areas.flatMap(({ routers }, area) => routers.map((node) => [node, area])));
const gateways = new Set(data.areas.flatMap((area) => area.gateways));
const colorOf = (area) => PALETTE[area % PALETTE.length];

const map = new NetworkMap({
  onNode: (node) => paint([node]),
  edgeTitle: ({ ends, metric }) => `${ends.map(nameOf).join(" - ")}, metric ${metric}`,
});

function paint(chosen) {
  const style = (node) => `${gateways.has(node) ? "gateway" : ""} ${chosen.includes(node) ? "involved" : ""}`;
  const backbone = ({ ends }) => (ends.every((end) => gateways.has(end)) ? "backbone" : "");
  map.show({
    regions: data.areas.map(({ routers }, area) => ({ nodes: routers, color: colorOf(area) })),
    nodeStyles: new Map(data.nodes.map((_, node) => [node, style(node)])),
    edgeStyles: new Map(data.edges.map((edge, number) => [number, backbone(edge)])),
    marks: chosen.map((node) => ({ node, style: "ring found" })),
    suffix: (node) => (areaOf.has(node) ? ` [${areaOf.get(node) + 1}]` : ""),
  });
}

function choose(nodes) {
  paint(nodes);
  map.reveal(nodes);
}

function areaRow([area, { routers, gateways: own }]) {
  const made = row(`Area ${area + 1}`, count(routers.length, "router"), () => choose(routers));
  made.style.boxShadow = `inset 4px 0 ${colorOf(area)}`;
  const names = (nodes) => nodes.map(nameOf).sort(alphabetical).join(", ") || "none";
  const others = routers.filter((node) => !gateways.has(node));
  return element("div", {}, made, note(`Gateways: ${names(own)}. Others: ${names(others)}.`));
}

{
  const fact = ([label, value]) => element("tr", {}, element("th", {}, label), element("td", {}, value));
  if (data.facts.length) byId("panel").append(section("Design", element("table", { className: "facts" }, ...data.facts.map(fact))));
  byId("panel").append(section("Areas", longList([...data.areas.entries()], areaRow, 50)));
  const entry = ([node, area]) => ({
    name: nameOf(node),
    also: data.nodes[node].id,
    remark: `area ${area + 1}${gateways.has(node) ? ", gateway" : ""}`,
    choose: () => choose([node]),
    actions: [],
  });
  setUpSearch([...areaOf].map(entry));
  showLegend([
    ["gateway (levels 1 and 2)", "node gateway", square(15, 7, 5)],
    ["level-1 router", "node", circle(15, 7, 5)],
    ["backbone link", "edge backbone"],
  ]);
  document.addEventListener("keydown", ({ key }) => key === "Escape" && paint([]));
  paint([]);
}

// The panel for an incident from the routers' histories. The map shows how things stood after a step.

const STEP_MS = 900;
let playing = null;

function pause() {
  playing = clearInterval(playing);
  if (byId("play")) byId("play").textContent = "Play";
}

function incidentsSection() {
  const item = (number) => row(data.incidents[number].name, "", () => update({ incident: number, fail: [], to: null }));
  const made = section("Incidents", longList([...data.incidents.keys()].reverse(), item, 4));
  return Object.assign(made, { id: "incidents" });
}

async function incidentView() {
  const { name, packed } = data.incidents[state.incident];
  const { summary, absent, steps } = await unpack(packed);
  const keys = steps.map((_, number) => String(number + 1));
  const at = () => Math.max(0, keys.indexOf(state.path));
  const go = (number) => {
    map.reveal(choose({ path: keys[number] }));
    if (number === steps.length - 1) pause();
  };
  const play = () => {
    if (playing) return pause();
    if (at() === steps.length - 1) go(0);
    byId("play").textContent = "Pause";
    playing = setInterval(() => go(Math.min(at() + 1, steps.length - 1)), STEP_MS);
  };
  const stepRow = ({ words: [when, who, what] }, number) => element("li", {}, choice(keys[number], `${who}: ${what}`, when));
  const parts = () => [
    element("div", { className: "heading" }, element("h2", {}, name), button("Close", () => update({}))),
    element("div", { className: "heading" }, note(`${summary}.`), Object.assign(button("Play", play), { id: "play" })),
    absent.length && element("p", { id: "absent", className: "note" }, "Not on this map: ", ...nameList(absent), "."),
    element("ul", { id: "timeline" }, ...steps.map(stepRow)),
  ];
  const highlight = () => {
    const things = Object.values(Object.assign({}, ...steps.slice(0, at() + 1).map((step) => step.things))).filter(Boolean);
    const ways = things.filter((thing) => thing.arcs);
    const arrow = (color) => (arc) => ({ arcs: [arc], style: `bold ${color ?? "repair"}`, words: color ? `into the ${color} tunnel` : "repair" });
    const arrows = [...groupBy(ways, (way) => way.color)].flatMap(([color, own]) => [...new Set(own.flatMap((way) => way.arcs))].map(arrow(color)));
    const each = (key, some = things) => [...new Set(some.flatMap((thing) => thing?.[key] ?? []))];
    const [list, { offsetTop: top, offsetHeight: height }] = [byId("timeline"), byId("timeline").children[at()]];
    list.scrollTop = Math.min(top, Math.max(list.scrollTop, top + height - list.clientHeight));
    return {
      key: keys[at()],
      arrows: inLanes(arrows),
      nodes: [...steps[at()].nodes, ...arrows.flatMap(({ arcs }) => arcs.flatMap(arcEnds))],
      down: each("edge").map((edge) => ({ edge })),
      holding: each("holds"),
      endpoints: each("endpoint", Object.values(steps[at()].things)),
    };
  };
  return { parts, highlight };
}

// The panel for one failure. It only looks up what the simulator worked out.

const LOOP_CASES = ["IGP alone", "with sidestep, going down", "with sidestep, coming up"];
const LOSSES = { looped: "loops", dropped: "is dropped" };

const isLost = ({ group }) => group.outcome !== "delivered";
const isPrefix = ({ to }) => typeof to === "string";
const nodesOf = ({ group, arcs }) => [group.router, ...arcs.map((arc) => arcEnds(arc)[1])];

// Each path of a group stores only what it does not share with the one before.
function pathsOf(group) {
  let arcs = [];
  return group.to.map((to, place) => {
    arcs = [...arcs.slice(0, group.shared[place]), ...group.arcs[place]];
    const tunneled = group.color ? arcs.length - group.plain[place] : 0;
    const [extra, sources] = [group.extra[place], group.sources[place]];
    return { group, to: to ?? arcEnds(arcs.at(-1))[1], arcs, tunneled, extra, sources };
  });
}

// Losses come first, but for the expected one: traffic to a dead router that is simply dropped.
async function loadPaths(failure) {
  const rank = ({ outcome, gone }) => (outcome === "delivered" ? 2 : gone && outcome === "dropped" ? 3 : +gone);
  const groups = sortedBy(await unpack(data.failures[failure].detours), rank, (group) => -group.to.length);
  const inOrder = (a, b) => isPrefix(a) - isPrefix(b) || alphabetical(nameOf(a.to), nameOf(b.to));
  const paths = groups.flatMap((group) => pathsOf(group).sort(inOrder));
  for (const branches of groupBy(paths, ({ group, to }) => pathKey(group.router, to)).values()) {
    sortedBy(branches, ({ extra }) => -extra).forEach((path, n) => (path.key = pathKey(path.group.router, path.to, n)));
  }
  return paths;
}

function how({ method, color, protects, outcome, reason }) {
  const way = method === "mrt" ? `MRT ${color}` : data.methods[method];
  if (outcome !== "delivered") return `${outcome}${way ? ` after ${way}` : ""}: ${reason}`;
  return way ? `${way}, ${protects}-protecting` : "another equal-cost path";
}

// For each outcome, the [source, destination] pairs whose worst branch ends so.
function lostPairs(paths) {
  const worst = new Map();
  for (const { sources, to, group } of sortedBy(paths, ({ group }) => group.outcome === "looped")) {
    for (const source of sources) worst.set(`${source} ${to}`, { source, to, outcome: group.outcome });
  }
  return groupBy(worst.values(), ({ outcome }) => outcome);
}

function singleVerdict(paths) {
  const towards = (some, to) =>
    [...lostPairs(some)].map(([outcome, pairs]) =>
      bad(`Traffic to ${nameOf(to)} ${LOSSES[outcome]} from `, ...nameList(pairs.map(({ source }) => source)), "."),
    );
  const lost = paths.filter(isLost);
  if (state.to !== null) {
    const lines = towards(lost, destination());
    if (destination() === data.failures[state.fail[0]].node) return [bad(`${nameOf(destination())} itself is down.`), ...lines];
    if (lines.length) return lines;
    return [good(`Traffic to ${nameOf(destination())} ${paths.length ? "is delivered" : "does not meet this failure"}.`)];
  }
  const [gone, others] = [true, false].map((wanted) => lost.filter(({ group }) => group.gone === wanted));
  const counted = (some, whose) =>
    [...lostPairs(some)].map(([outcome, pairs]) => {
      const prefixes = new Set(pairs.filter(isPrefix).map(({ to }) => to)).size;
      const routers = pairs.filter((pair) => !isPrefix(pair)).length;
      const parts = [routers && whose(routers), prefixes && `to ${count(prefixes, "prefix", "prefixes")}`];
      return bad(`Traffic ${LOSSES[outcome]} ${parts.filter(Boolean).join(", and ")}.`);
    });
  const other = gone.length ? "other " : "";
  const rest = paths.length > lost.length ? `All ${other}traffic that meets this failure is delivered.` : `No ${other}traffic meets this failure.`;
  return [
    ...counted(gone, (number) => `on its way from ${count(number, "router")} to the failed one`),
    ...(others.length ? counted(others, (number) => `between ${count(number, "pair")} of routers`) : [good(rest)]),
  ];
}

function pathWords(path) {
  const facts = [how(path.group)];
  if (path.tunneled && path.tunneled < path.arcs.length) {
    facts.push(`The tunnel ends at ${nameOf(nodesOf(path)[path.tunneled])}`);
  }
  const cost = sum(path.arcs, (arc) => data.arcCosts[arc]);
  if (path.extra !== null) facts.push(`Cost ${cost}, usually ${cost - path.extra}`);
  return [
    element("p", { id: "hops" }, nodesOf(path).filter(isRouter).map(nameOf).join(" → ")),
    note(`To ${nameOf(path.to)}: ${facts.join(". ")}.`),
    isLost(path) && element("p", { id: "sources", className: "note" }, "This loses traffic from ", ...nameList(path.sources), "."),
  ];
}

function groupList(paths, chosen) {
  const pathRow = (path) => {
    const hops = count(nodesOf(path).filter(isRouter).length - 1, "hop");
    return choice(path.key, `to ${nameOf(path.to)}`, isLost(path) ? path.group.outcome : hops);
  };
  const groups = [...groupBy(paths, ({ group }) => group)];
  const items = groups.map(([group, own]) => {
    const words = [element("b", {}, nameOf(group.router)), `: ${how(group)} `, note(`(${own.length})`, "span")];
    const summary = element("summary", { className: isLost(own[0]) ? "lost" : "" }, ...words);
    const open = own.includes(chosen) || groups.length < 3;
    return element("details", { open }, summary, longList(own, pathRow, Math.max(5, own.indexOf(chosen) + 1)));
  });
  return element("div", { id: "groups" }, ...items);
}

function loopList(cases) {
  const title = element("h3", {}, "Can loop while the IGP converges");
  if (!cases) return element("div", { id: "loops" }, title, note("Not worked out. Make the report with --loops to see which pairs can."));
  const rows = cases.map(({ pairs }, n) => choice(LOOP_CASES[n], LOOP_CASES[n], count(sum(pairs, ([, own]) => own.length), "pair")));
  return element("div", { id: "loops" }, title, ...rows, element("div", { id: "pairs" }));
}

function highlightLoops({ pairs, arcs }) {
  const inOrder = [...pairs].sort(([a], [b]) => alphabetical(nameOf(a), nameOf(b)));
  const line = ([to, sources]) => element("p", { className: "note" }, element("b", {}, `To ${nameOf(to)}`), " from ", ...nameList(sources), ".");
  byId("pairs").replaceChildren(longList(inOrder, line, 12));
  const drawn = pairs.length ? arcs : [];
  const words = state.to === null ? "hops on a loop" : "hops on a loop, to any destination";
  return { arrows: [{ arcs: drawn, style: "bold plain loop", words }], nodes: drawn.flatMap(arcEnds) };
}

async function singleView() {
  const failure = data.failures[state.fail[0]];
  const wanted = (to) => state.to === null || to === destination();
  const paths = (await loadPaths(state.fail[0])).filter(({ to }) => wanted(to));
  const loops = failure.loops && (await unpack(failure.loops)).map((each) => ({ ...each, pairs: each.pairs.filter(([to]) => wanted(to)) }));
  const chosen = () => paths.find(({ key }) => key === state.path) ?? paths[0];
  const repaired = new Set(paths.flatMap((path) => (isLost(path) ? [] : path.arcs)));
  const parts = () => [
    element("div", { className: "heading" }, element("h2", {}, `${failure.name} is down`), button("Mend", mendAll)),
    filters(),
    verdict(cutOffLine(), ...singleVerdict(paths)),
    groupList(paths, chosen()),
    element("div", { id: "path", ariaLive: "polite" }),
    failure.edge !== undefined && loopList(loops),
  ];
  const highlight = () => {
    const [path, looping] = [chosen(), loops?.[LOOP_CASES.indexOf(state.path)]];
    byId("pairs")?.replaceChildren();
    fill(byId("path"), path && !looping ? pathWords(path) : []);
    if (looping) return { key: state.path, ...highlightLoops(looping) };
    if (!path) return {};
    const { group, arcs, tunneled, key } = path;
    const arrows = [
      { arcs: [...repaired], style: "glow", words: "all repair paths" },
      { arcs: arcs.slice(0, tunneled), style: `bold ${group.color}`, words: `${group.color} tunnel` },
      ...inLanes(arcs.slice(tunneled).map((arc) => ({ arcs: [arc], style: "bold plain", words: "plain forwarding" }))),
    ];
    const losing = paths.filter(({ to }) => to === path.to).flatMap(({ sources }) => sources);
    return { key, arrows, nodes: nodesOf(path), source: group.router, target: isPrefix(path) ? null : path.to, losing };
  };
  return { parts, highlight };
}

// The panel and the arrows for two or more failures. repairs.js holds the state.

const STEP_STYLES = {
  plain: "primary",
  repair: "repair",
  blue: "blue tunnel",
  red: "red tunnel",
  forwarder: "forwarder",
  back: "back from a dead end",
};
const FATES = ["looped", "dropped", "no path is left", "delivered"];
const styleOf = ({ back, forwarder, color, repair }) =>
  back ? "back" : forwarder ? "forwarder" : (color ?? (repair ? "repair" : "plain"));

let unpackedTables, lastSurvey;
const loadTables = () => (unpackedTables ??= data.tables && unpack(data.tables));

// Each pair of living routers that had a route, with its journeys (the worst first) and its fate.
function survey(tables, failed) {
  if (lastSurvey?.failed === failed) return lastSurvey.pairs;
  const walker = new Walker(tables, failed);
  const alive = routers().filter((node) => !failed.includes(failureAt("node", node)));
  alive.sort((a, b) => alphabetical(nameOf(a), nameOf(b)));
  const pairs = alive.flatMap((source) => {
    const connected = walker.connected(source);
    return alive.flatMap((target) => {
      const found = source !== target && walker.paths(source, target);
      if (!found) return [];
      const journeys = sortedBy(found, ({ outcome }) => FATES.indexOf(outcome));
      const fate = connected.has(target) ? journeys[0].outcome : "no path is left";
      const searches = journeys.some(({ steps }) => steps.some((step) => step.forwarder));
      return { source, target, journeys, fate, searches, affected: journeys.some((each) => each.affected) };
    });
  });
  lastSurvey = { failed, pairs };
  return pairs;
}

function showSeveral(tables, reveal) {
  const item = (failure) => {
    const { name } = data.failures[failure];
    const mend = button("Mend", () => update(failing(without(failure))).then(() => details.querySelector(".button").focus()));
    mend.ariaLabel = `Mend: ${name}`;
    return element("li", { className: "heading" }, name, mend);
  };
  const title = element("h2", {}, count(state.several.length, "failure"));
  details.replaceChildren(
    element("div", { className: "heading" }, title, button("Mend all", mendAll)),
    element("ul", { id: "down" }, ...state.several.map(item)),
  );
  if (tables) showPairs(survey(tables, state.several));
  else details.append(...traceCommand());
  paint();
  if (reveal) revealJourney();
}

function revealJourney() {
  const { source, target, steps } = state.journey ?? {};
  map.reveal([...failedNodes(), ...(steps ? [source, target, ...steps.map(({ hop }) => hop.to)] : [])]);
}

function pairsSummary(pairs) {
  const affected = pairs.filter((pair) => pair.affected);
  const number = (test) => affected.filter(test).length.toLocaleString("en");
  const fates = FATES.filter((fate) => affected.some((pair) => pair.fate === fate)).reverse();
  const searching = number(({ fate, searches }) => searches && fate === "delivered");
  const parts = fates.map((fate) => {
    const words = { delivered: `delivered (${searching} by the forwarders)`, "no path is left": "with no path left" };
    return `${number((pair) => pair.fate === fate)} ${words[fate] ?? fate}`;
  });
  const head = `${number(Boolean)} of ${count(pairs.length, "pair")} of routers meet a failure`;
  return element("p", { id: "summary" }, `${head}${parts.length ? ": " : ""}${parts.join(", ")}.`);
}

function showPairs(pairs) {
  const [from, to] = [state.source, destination() ?? null];
  const both = from !== null && to !== null;
  const wanted = ({ source, target, affected }) =>
    (from ?? source) === source && (to ?? target) === target && (both || affected);
  const shown = sortedBy(pairs.filter(wanted), ({ fate }) => FATES.indexOf(fate), ({ searches }) => !searches);
  details.append(pairsSummary(pairs));
  if (!shown.length) {
    const dead = [from, to].find((node) => node !== null && state.several.includes(failureAt("node", node)));
    const unrouted = from === to ? "The source is the destination." : "They share no area or route; try sidestep trace with a prefix.";
    const why = both ? unrouted : "None of this traffic meets a failure.";
    return details.append(element("p", { id: "path" }, dead === undefined ? why : `No path is left: ${nameOf(dead)} is down.`));
  }
  const pairRow = (pair) => {
    const choose = () => {
      for (const other of details.querySelectorAll("#groups .row:not(.more)")) other.ariaPressed = other === made;
      showJourney(pair, 0);
      paint();
      revealJourney();
    };
    const remark = pair.fate === "delivered" ? count(pair.journeys[0].steps.length, "hop") : pair.fate;
    const made = row(`${nameOf(pair.source)} to ${nameOf(pair.target)}`, remark, choose);
    return Object.assign(made, { onfocus: choose, ariaPressed: pair === shown[0] });
  };
  details.append(
    element("div", { id: "groups" }, longList(shown, pairRow, 5)),
    element("div", { id: "path", ariaLive: "polite" }),
  );
  showJourney(shown[0], 0);
}

function stepWords(step) {
  const { repair, color, forwarder } = step;
  const words = STEP_STYLES[styleOf(step)];
  if (!repair) return words;
  const way = color ? `${color} tunnel to ${nameOf(repair.tunnel[2])}` : `repair (${data.methods[repair.method]})`;
  return `${nameOf(repair.round)} is unreachable: ${way}${forwarder ? `; ${words}` : ""}`;
}

function showJourney(pair, branch) {
  const { source, target, journeys, fate } = pair;
  const { steps, outcome, reason } = journeys[branch];
  state.journey = { source, target, steps };
  const branches = journeys.map((_, number) => {
    const choose = () => {
      showJourney(pair, number);
      paint();
      byId("branches").querySelectorAll("button")[number].focus();
    };
    return Object.assign(button(String(number + 1), choose), { ariaPressed: number === branch });
  });
  const last = nameOf(steps.at(-1)?.hop.to ?? source);
  const ending =
    outcome === "delivered"
      ? `Delivered: ${count(steps.length, "hop")}, cost ${sum(steps, ({ hop }) => hop.cost)}.`
      : `${fate === "no path is left" ? "No path is left" : "They are still connected"}. The packet is ${outcome} at ${last}: ${reason}.`;
  const item = (step) =>
    element("li", {}, `${nameOf(step.hop.from)} → ${nameOf(step.hop.to)} `, note(stepWords(step), "span"));
  byId("path").replaceChildren(
    ...(branches.length > 1 ? [element("div", { id: "branches" }, note("Equal-cost branch", "span"), ...branches)] : []),
    element("p", { id: "ending" }, ending),
    element("ol", { id: "steps" }, ...steps.map(item)),
  );
}

// Each crossing of a link has a lane of its own, so that a way there and back shows as two.
function journeyArrows(steps) {
  const arrows = steps.flatMap((step) => step.hop.arcs.map((arc) => ({ arcs: [arc], style: `bold ${styleOf(step)}` })));
  for (const shared of groupBy(arrows, ({ arcs }) => arcs[0] >> 1).values()) {
    shared.forEach((arrow, place) => (arrow.lane = 11 * (place - (shared.length - 1) / 2)));
  }
  return arrows;
}

function journeyLegend(steps) {
  const used = new Set(steps.map(styleOf));
  return Object.entries(STEP_STYLES).flatMap(([style, words]) => (used.has(style) ? [[words, `arrow ${style}`]] : []));
}

function traceCommand() {
  const quoted = (word) => (/^[\w.:/@+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);
  const called = (number) => {
    const node = data.nodes[number];
    return data.nodes.some((other) => other !== node && [other.name, other.id].includes(node.name)) ? node.id : node.name;
  };
  const chosen = state.several.map((failure) => data.failures[failure]);
  const flags = chosen.flatMap(({ node, edge }) =>
    node === undefined
      ? ["--fail-link", ...data.edges[edge].ends.map(called)]
      : [isRouter(node) ? "--fail-router" : "--fail-lan", called(node)],
  );
  const from = state.source === null ? "SOURCE" : called(state.source);
  const to = state.tree === null ? "DESTINATION" : called(destination());
  const words = ["sidestep", "trace", ...data.inputs, "--installed", "--from", from, "--to", to, ...flags];
  const parallel = chosen.some(({ edge }) => data.edges.filter(({ ends }) => String(ends) === String(data.edges[edge]?.ends)).length > 1);
  return [
    note(`Above ${data.tablesLimit}, the page leaves out the tables for several failures. Pick a source and a destination, and run:`),
    element("code", { id: "command" }, words.map(quoted).join(" ")),
    note(`Add any planning options that the report was made with.${parallel ? " Of parallel links, trace fails the cheapest first." : ""}`),
  ];
}

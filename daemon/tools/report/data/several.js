// The panel for two or more failures, under which the page follows the packets itself.

const STEP_STYLES = {
  plain: "primary",
  repair: "repair",
  blue: "blue tunnel",
  red: "red tunnel",
  direct: "direct tunnel",
  forwarder: "forwarder",
  back: "back from a dead end",
};
const FATES = ["looped", "dropped", "no path is left", "delivered"];
const styleOf = ({ back, forwarder, color, repair }) =>
  back ? "back" : forwarder ? "forwarder" : (color ?? (repair ? "repair" : "plain"));

let unpackedTables, lastSurvey;
const loadTables = () => (unpackedTables ??= data.tables && unpack(data.tables));

// Each pair of a living source and a router that it had a route to, with its journeys and its fate.
function survey(tables, failed) {
  if (lastSurvey?.failed === String(failed)) return lastSurvey.pairs;
  const [walker, parts] = [new Walker(tables, failed), partsWithout(failed)];
  const all = routers().sort((a, b) => alphabetical(nameOf(a), nameOf(b)));
  const pair = (source, target) => {
    const found = parts[source] && source !== target && walker.paths(source, target);
    if (!found) return [];
    const journeys = sortedBy(found, ({ outcome }) => FATES.indexOf(outcome));
    const [{ outcome, affected }, joined] = [journeys[0], parts[source] === parts[target]];
    const fate = outcome === "dropped" && !joined ? "no path is left" : outcome;
    const searches = journeys.some(({ steps }) => steps.some((step) => step.forwarder));
    const keys = journeys.map((_, branch) => pathKey(source, target, branch));
    return { source, target, journeys, keys, fate, joined, searches, affected: affected || outcome !== "delivered" };
  };
  lastSurvey = { failed: String(failed), pairs: all.flatMap((source) => all.flatMap((target) => pair(source, target))) };
  return lastSurvey.pairs;
}

function downList() {
  const item = (failure) => {
    const { name } = data.failures[failure];
    const mend = button("Mend", () => update({ fail: toggled(state.fail, failure) }).then(() => details.querySelector(".button").focus()));
    mend.ariaLabel = `Mend: ${name}`;
    return element("li", { className: "heading" }, name, mend);
  };
  const title = element("h2", {}, count(state.fail.length, "failure"));
  return [
    element("div", { className: "heading" }, title, button("Mend all", mendAll)),
    element("ul", { id: "down" }, ...state.fail.map(item)),
    filters(),
  ];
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
  const line = fates.every((fate) => fate === "delivered") ? good : bad;
  return Object.assign(line(`${head}${parts.length ? ": " : ""}${parts.join(", ")}.`), { id: "summary" });
}

function whyNoPairs() {
  if (state.fail.includes(failureAt("node", state.from))) return `${nameOf(state.from)} is down, and sends nothing.`;
  if (state.from === null || state.to === null) return "None of this traffic meets a failure.";
  return state.from === destination() ? "The source is the destination." : "They share no area or route; try sidestep trace with a prefix.";
}

async function severalView() {
  const tables = await loadTables();
  if (!tables) return { parts: () => [...downList(), verdict(cutOffLine()), ...traceCommand()], highlight: () => ({}) };
  const [pairs, from, to] = [survey(tables, state.fail), state.from, destination()];
  const wanted = ({ source, target, affected }) =>
    (from ?? source) === source && (to ?? target) === target && (affected || (from !== null && to !== null));
  const expected = ({ fate, target }) => fate === "no path is left" && state.fail.includes(failureAt("node", target));
  const ranked = pairs.filter(wanted).map((pair) => ({ ...pair, rank: expected(pair) ? FATES.length : FATES.indexOf(pair.fate) }));
  const shown = sortedBy(ranked, ({ rank }) => rank, ({ searches }) => !searches);
  const chosen = () => shown.find(({ keys }) => keys.includes(state.path)) ?? shown[0];
  const pairRow = ({ keys: [key], fate, journeys }) => choice(key, key, fate === "delivered" ? count(journeys[0].steps.length, "hop") : fate);
  const parts = () => [
    ...downList(),
    verdict(cutOffLine(), pairsSummary(pairs)),
    element("div", { id: "groups" }, longList(shown, pairRow, Math.max(5, shown.indexOf(chosen()) + 1))),
    element("div", { id: "path", ariaLive: "polite" }, !shown.length && whyNoPairs()),
  ];
  return { parts, highlight: () => (shown.length ? highlightJourney(chosen()) : {}) };
}

function stepWords(step) {
  const { repair, color, forwarder } = step;
  const words = STEP_STYLES[styleOf(step)];
  if (!repair) return words;
  const way = color ? `${color} tunnel to ${nameOf(repair.tunnel[2])}` : `repair (${data.methods[repair.method]})`;
  return `${nameOf(repair.round)} is unreachable: ${way}${forwarder ? `; ${words}` : ""}`;
}

function highlightJourney({ source, target, journeys, keys, joined }) {
  const branch = Math.max(0, keys.indexOf(state.path));
  const { steps, outcome, reason } = journeys[branch];
  const branches = keys.map((path, number) => {
    const pick = () => {
      choose({ path });
      byId("branches").querySelectorAll("button")[number].focus();
    };
    return Object.assign(button(String(number + 1), pick), { ariaPressed: number === branch });
  });
  const last = nameOf(steps.at(-1)?.hop.to ?? source);
  const ending =
    outcome === "delivered"
      ? `Delivered: ${count(steps.length, "hop")}, cost ${sum(steps, ({ hop }) => hop.cost)}.`
      : `${joined ? "They are still connected" : "No path is left"}. The packet is ${outcome} at ${last}: ${reason}.`;
  const item = (step) =>
    element("li", {}, `${nameOf(step.hop.from)} → ${nameOf(step.hop.to)} `, note(stepWords(step), "span"));
  fill(byId("path"), [
    branches.length > 1 && element("div", { id: "branches" }, note("Equal-cost branch", "span"), ...branches),
    element("p", { id: "ending" }, ending),
    element("ol", { id: "steps" }, ...steps.map(item)),
  ]);
  const arrow = (step) => (arc) => ({ arcs: [arc], style: `bold ${styleOf(step)}`, words: STEP_STYLES[styleOf(step)] });
  const arrows = inLanes(steps.flatMap((step) => step.hop.arcs.map(arrow(step))));
  return { key: keys[0], arrows, nodes: [source, ...steps.map(({ hop }) => hop.to)], source, target };
}

function traceCommand() {
  const quoted = (word) => (/^[\w.:/@+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);
  const called = (number) => {
    const { id, name } = data.nodes[number];
    return name.endsWith(` (${id})`) || data.nodes.some((other) => other.id === name) ? id : name;
  };
  const chosen = state.fail.map((failure) => data.failures[failure]);
  const flags = chosen.flatMap(({ node, edge }) =>
    node === undefined
      ? ["--fail-link", ...data.edges[edge].ends.map(called)]
      : [isRouter(node) ? "--fail-router" : "--fail-lan", called(node)],
  );
  const from = state.from === null ? "SOURCE" : called(state.from);
  const to = state.to === null ? "DESTINATION" : called(destination());
  const words = ["sidestep", "trace", ...data.inputs, "--installed", "--from", from, "--to", to, ...flags];
  const parallel = chosen.some(({ edge }) => data.edges.filter(({ ends }) => String(ends) === String(data.edges[edge]?.ends)).length > 1);
  return [
    note(`Above ${data.tablesLimit}, the page leaves out the tables for several failures. Pick a source and a destination, and run this in the input's folder:`),
    element("code", { id: "command" }, words.map(quoted).join(" ")),
    note(`Add any planning options that the report was made with.${parallel ? " Of parallel links, trace fails the cheapest first." : ""}`),
  ];
}

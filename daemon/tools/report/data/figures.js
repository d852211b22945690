// The panel's sections that do not change: coverage, stretch and weak spots.

// Only all is 100%, and only none is 0%.
function percent(share) {
  if (share === 0 || share === 1) return `${share * 100}%`;
  return `${Math.min(99.9, Math.max(0.1, share * 100)).toFixed(1)}%`;
}

function barRow(name, ...shares) {
  const cells = shares.map((share) => {
    const fill = element("i", {});
    fill.style.width = `${100 * (share ?? 0)}%`;
    const parts = [element("span", {}, fill), element("span", {}, share === null ? "–" : percent(share))];
    return element("td", {}, element("div", { className: "bar" }, ...parts));
  });
  return element("tr", {}, element("th", { scope: "row" }, name), ...cells);
}

function sharesTable(counts) {
  const total = sum(counts, ([, number]) => number);
  const rows = counts.map(([name, number]) => barRow(name, number / total));
  return element("table", { className: "shares" }, element("tbody", {}, ...rows));
}

function coverageSection() {
  const { cases, repairable, delivered } = data.totals;
  const heads = ["", "A link fails", "A router fails"].map((text) => element("th", {}, text));
  const rows = data.coverage.map(({ name, links, routers }) => barRow(name, links, routers));
  const hopeless = cases > repairable ? ` In ${count(cases - repairable, "more case")} no path is left.` : "";
  return section(
    "Coverage",
    element(
      "table",
      { className: "coverage" },
      element("thead", {}, element("tr", {}, ...heads)),
      element("tbody", {}, ...rows),
    ),
    note(
      `${delivered.toLocaleString("en")} of ${count(repairable, "repairable case")} delivered.` +
        `${hopeless} A case is one failure, source and destination.`,
    ),
  );
}

function stretchSection() {
  const { mean, worst, bins } = data.stretch;
  if (!sum(bins, ([, number]) => number)) return null;
  return section(
    "Stretch",
    note(
      "What a repair costs beyond the best path that is left:" +
        ` ${(100 * mean - 100).toFixed(1)}% on average, ${Math.round(100 * worst - 100)}% at worst.`,
    ),
    sharesTable(bins),
  );
}

function weakSpotsSection() {
  const spot = ({ failure, reason, cases }) => {
    const isMeant = ({ group }) => `${group.outcome}: ${group.reason}` === reason;
    const made = row(data.failures[failure].name, count(cases, "case"), () => showWeakSpot(failure, isMeant));
    return element("div", {}, made, reason && note(reason));
  };
  const always = ({ example, reason, cases }) => note(`${count(cases, "case")}, such as ${example}; ${reason}`);
  const detour = ({ failure, source, target, factor }) => {
    const isMeant = ({ key }) => key === pathKey(source, target);
    const made = row(data.failures[failure].name, `× ${factor.toFixed(1)}`, () => showWeakSpot(failure, isMeant));
    return element("div", { className: "detour" }, made, note(pathKey(source, target)));
  };
  const part = (title, items, render) =>
    items.length ? [element("h3", {}, title), longList(items, render, 4)] : [];
  const losses = [
    ...part("Lost with nothing down", data.alwaysLost, always),
    ...part(`Single points of failure (${data.cuts.length})`, data.cuts, spot),
    ...part(`Looped, or dropped with a path left (${data.lost.length})`, data.lost, spot),
  ];
  const none = note("Every single failure leaves a path between the routers that live, and the repairs find it.");
  const detours = part("Longest detours, against the usual cost", data.longest, detour);
  const made = section("Weak spots", ...(losses.length ? losses : [none]), ...detours);
  return Object.assign(made, { id: "weak" });
}

function figureSections() {
  const installed = data.installed.length && section("Repairs by method", sharesTable(data.installed));
  return [coverageSection(), weakSpotsSection(), stretchSection(), installed].filter(Boolean);
}

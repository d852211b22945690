// The links' loads. They color the map while it shows no path and no failure.

if (data.loads) {
  const STATES = { normal: "At rest", repair: "Under the worst repair", converged: "Converged, at worst" };
  const BANDS = [[0.5, "up to 50%"], [0.8, "up to 80%"], [1, "up to 100%"], [Infinity, "over capacity"]];
  const chooser = element("select", { id: "load-state", ariaLabel: "The state whose loads are shown" });
  const list = element("div", {});

  const loadRow = ({ ends, amount, utilization, fail }) => {
    const figure = utilization === null ? amount.toLocaleString("en") : `${(100 * utilization).toFixed(1)}%`;
    const made = row(ends.map(nameOf).join(" → "), figure, () => (fail.length ? failAndFocus({ fail }) : map.fit(ends)));
    return element("div", {}, made, ...fail.map((failure) => note(`without ${data.failures[failure].name}`)));
  };

  chooser.append(...Object.entries(STATES).map(([key, words]) => new Option(words, key, false, key === "repair")));
  chooser.onchange = () => {
    const loads = data.loads[chooser.value];
    for (const { edge, utilization } of loads.filter((load) => load.utilization !== null)) {
      map.edges[edge].path.dataset.load = BANDS.findIndex(([most]) => utilization <= most);
    }
    fill(list, [longList(sortedBy(loads, (load) => -(load.utilization ?? -1), (load) => -load.amount), loadRow, 5)]);
  };
  chooser.onchange();

  const key = BANDS.map(([, words], band) => {
    const sample = shape("svg", { "aria-hidden": true }, shape("path", { class: "edge", "data-load": band, d: "M4,7H26" }));
    return element("li", {}, sample, words);
  });
  const made = section("Load", chooser, element("ul", { id: "load-key" }, ...key), list);
  details.after(Object.assign(made, { id: "load" }));
}

// The panel while nothing is down: a destination's trees, and the failures that lose its traffic.

const LAYERS = [
  { key: "blue", words: "blue tree", style: "blue", side: 1 },
  { key: "red", words: "red tree", style: "red", side: -1 },
  { key: "primary", words: "shortest paths", style: "glow", side: 0 },
];

// On a large map the shortest paths would hide the trees, so there they start switched off.
const isShown = (layer) => (layer < 2 || data.nodes.length <= 100) !== state.flip.includes(layer);

function layerBox({ words }, layer) {
  const onchange = () => choose({ flip: toggled(state.flip, layer) });
  return element("label", {}, element("input", { type: "checkbox", checked: isShown(layer), onchange }), words);
}

function treeWords(arcs) {
  const senders = (some) => new Set(some.map((arc) => arcEnds(arc)[0]).filter(isRouter));
  const inside = senders(arcs.blue);
  const outside = [...senders(arcs.primary)].filter((node) => !inside.has(node));
  if (!data.usesTrees) return [note("No repair uses trees: MRT is not among the methods.")];
  if (!inside.size) return [note("It has no trees: it is outside the MRT island, or alone in it.")];
  return [
    element("p", { id: "layers" }, ...LAYERS.map(layerBox)),
    outside.length && element("p", { id: "outside", className: "note" }, "Not on these trees: ", ...nameList(outside), "."),
  ];
}

async function treesView() {
  if (state.to === null) {
    const hint = "Click a link or a router to fail it; tick “Fail several” for more. Pick a destination, or shift-click a router, to see its trees.";
    return { parts: () => [note(hint)], highlight: () => ({}) };
  }
  const [arcs, name] = [await unpack(data.trees[state.to].arcs), nameOf(destination())];
  const failure = (number) => row(data.failures[number].name, "", () => failAndFocus({ fail: [number] }));
  const parts = () => [
    element("h2", {}, `Traffic to ${name}`),
    verdict(
      arcs.lostBy.length
        ? bad(`Besides its own failure, ${count(arcs.lostBy.length, "single failure")} can lose some of it:`)
        : good(`It arrives after any single failure but that of ${name} itself.`),
    ),
    longList(arcs.lostBy, failure, 4),
    ...treeWords(arcs),
  ];
  const highlight = () => {
    const shown = LAYERS.filter(({ side }, layer) => isShown(layer) && (data.usesTrees || !side));
    const lane = isShown(0) && isShown(1) ? 4 : 0;
    return { arrows: shown.map(({ key, words, style, side }) => ({ arcs: arcs[key], words, style, lane: side * lane })) };
  };
  return { parts, highlight };
}

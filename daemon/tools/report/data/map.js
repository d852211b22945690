// The drawing. Zooming moves the nodes apart while lines and text keep their size, and each frame
// shows as many names as fit. A view describes what to highlight in a scene:
//   arrows: [{arcs, style, lane}]   marks: [{node | edge, style}]   regions: [{nodes, color}]
//   nodeStyles, edgeStyles: Map from a number to classes

const MOST_NAMES = 160;
const FEW_NAMES = 20;
const HUB = 12; // neighbors

function arcEnds(arc) {
  const [first, second] = data.edges[arc >> 1].ends;
  return arc & 1 ? [second, first] : [first, second];
}

const circle = (x, y, r) => `M${x - r},${y}a${r},${r} 0 1 0 ${2 * r},0a${r},${r} 0 1 0 ${-2 * r},0`;
const square = (x, y, r) => `M${x - r},${y - r}h${2 * r}v${2 * r}h${-2 * r}z`;
const diamond = (x, y, r) => `M${x - r},${y}L${x},${y - r}L${x + r},${y}L${x},${y + r}z`;
const cross = (x, y, r) => `M${x - r},${y - r}L${x + r},${y + r}M${x - r},${y + r}L${x + r},${y - r}`;

class NetworkMap {
  constructor({ onNode, onEdge, edgeTitle }) {
    this.nodes = data.nodes.map((node, number) => ({ ...node, number, degree: 0 }));
    this.edges = data.edges.map((edge, number) => ({ ...edge, number }));
    for (const bundle of d3.group(this.edges, (edge) => String(edge.ends)).values()) {
      bundle.forEach((edge, place) => (edge.bend = place - (bundle.length - 1) / 2));
      for (const end of bundle[0].ends) this.nodes[end].degree++;
    }
    this.separate();
    this.scene = {};
    this.svg = d3.select("#map");
    const layers = ["regions", "glow", "edges", "arrows", "targets", "nodes", "marks", "texts"];
    this.layers = Object.fromEntries(layers.map((name) => [name, this.svg.append("g")]));
    this.lines = this.paths("edges", this.edges);
    this.targets = this.paths("targets", this.edges).attr("class", "target");
    this.targets.on("click", (_, edge) => onEdge?.(edge.number));
    this.targets.append("title").text(edgeTitle);
    this.dots = this.paths("nodes", this.nodes);
    this.dots.on("click", (event, node) => onNode(node.number, event));
    this.dots.append("title").text(({ name, id }) => (name === id ? name : `${name} (${id})`));
    this.pen = document.createElement("canvas").getContext("2d");
    this.pen.font = "600 12px system-ui, sans-serif";
    this.listen();
    this.fit();
  }

  paths(layer, items) {
    return this.layers[layer].selectAll("path").data(items).join("path");
  }

  // The layout may leave the leaves of a hub on top of each other.
  separate() {
    const held = (axis) => d3[`force${axis.toUpperCase()}`]((node) => node[axis]).strength(0.05);
    const collide = d3.forceCollide((node) => 0.2 + 0.02 * Math.sqrt(node.degree)).iterations(2);
    const forces = d3.forceSimulation(this.nodes).force("collide", collide);
    forces.force("x", held("x")).force("y", held("y")).stop().tick(60);
  }

  listen() {
    this.zoom = d3.zoom().clickDistance(4);
    this.zoom.on("zoom", ({ transform }) => {
      this.view = transform;
      this.frame ??= requestAnimationFrame(() => this.draw());
    });
    const drag = d3.drag().clickDistance(4).subject((event) => event);
    drag.on("drag", (event, node) => {
      node.x += event.dx / this.view.k;
      node.y += event.dy / this.view.k;
      this.draw();
    });
    this.dots.call(drag);
    this.svg.call(this.zoom).on("dblclick.zoom", null);
    const scale = (factor) => () => this.svg.call(this.zoom.scaleBy, factor);
    const move = (x, y) => () => this.svg.call(this.zoom.translateBy, x / this.view.k, y / this.view.k);
    const keys = {
      "+": (byId("zoom-in").onclick = scale(1.5)),
      "=": scale(1.5),
      "-": (byId("zoom-out").onclick = scale(1 / 1.5)),
      0: (byId("zoom-fit").onclick = () => this.fit()),
      ArrowLeft: move(80, 0),
      ArrowRight: move(-80, 0),
      ArrowUp: move(0, 80),
      ArrowDown: move(0, -80),
    };
    this.svg.on("keydown", (event) => {
      if (event.ctrlKey || event.metaKey || event.altKey || !keys[event.key]) return;
      event.preventDefault();
      keys[event.key]();
    });
    window.addEventListener("resize", () => this.fit());
  }

  // Fill the window with these nodes, or with all.
  fit(numbers) {
    const { width, height } = (this.size = this.svg.node().getBoundingClientRect());
    const nodes = numbers?.map((number) => this.nodes[number]) ?? this.nodes;
    const [[left, right], [top, bottom]] = ["x", "y"].map((a) => d3.extent(nodes, (n) => n[a]));
    const room = [Math.max(width - 170, 50) / (right - left), Math.max(height - 150, 50) / (bottom - top)];
    if (!numbers) this.whole = Math.min(...room, 220);
    const k = Math.min(...room, Math.max(this.whole, 90));
    this.zoom.scaleExtent([this.whole / 2, 600]);
    const centered = d3.zoomIdentity.translate(width / 2, height / 2 - 6).scale(k);
    this.svg.call(this.zoom.transform, centered.translate(-(left + right) / 2, -(top + bottom) / 2));
    this.draw();
  }

  // Move only if these nodes are out of sight, or too small to follow.
  reveal(numbers) {
    const { width, height } = this.size;
    const points = numbers.map((number) => this.nodes[number].at);
    const hidden = points.some(([x, y]) => x < 20 || y < 20 || x > width - 20 || y > height - 40);
    if (hidden || this.view.k < 40) this.fit(numbers);
  }

  show(scene) {
    this.scene = scene;
    const classes = (base, styles) => (item) => `${base} ${styles?.get(item.number) ?? ""}`;
    this.lines.attr("class", classes("edge", scene.edgeStyles));
    this.dots.attr("class", classes("node", scene.nodeStyles));
    this.dots.classed("lan", (node) => node.lan).classed("hub", (node) => node.degree >= HUB);
    this.draw();
  }

  draw() {
    cancelAnimationFrame(this.frame);
    this.frame = null;
    this.scale = Math.max(0.4, Math.min(1, Math.sqrt(this.view.k / 110)));
    this.svg.style("--scale", this.scale);
    for (const node of this.nodes) {
      node.at = this.view.apply([node.x, node.y]);
      node.style = this.scene.nodeStyles?.get(node.number) ?? "";
      node.radius = this.scale * (node.lan ? 7 : 5.5 + 1.4 * Math.sqrt(Math.min(node.degree, 60)));
      if (node.style.includes("involved")) node.radius = Math.max(node.radius, 5);
    }
    for (const edge of this.edges) edge.curve = this.curve(2 * edge.number, 0);
    this.lines.attr("d", (edge) => edge.curve.line);
    this.targets.attr("d", (edge) => edge.curve.line);
    const shape = (node) => (node.lan ? diamond : node.style.includes("gateway") ? square : circle);
    this.dots.attr("d", (node) => shape(node)(...node.at, node.radius));
    this.drawRegions();
    this.drawArrows();
    this.drawMarks();
    this.drawTexts();
  }

  // An arc's line, moved sideways into a lane, with the point and direction at its middle.
  curve(arc, lane) {
    const edge = this.edges[arc >> 1];
    const [[x1, y1], [x2, y2]] = edge.ends.map((end) => this.nodes[end].at);
    const length = Math.hypot(x2 - x1, y2 - y1) || 1;
    const [dx, dy] = [(x2 - x1) / length, (y2 - y1) / length];
    const aside = (x, y, by) => [x - dy * by, y + dx * by];
    const [shift, bend] = [lane * this.scale, edge.bend * Math.min(26, length / 5)];
    const middle = (by) => aside((x1 + x2) / 2, (y1 + y2) / 2, shift + by);
    const line = `M${aside(x1, y1, shift)}Q${middle(2 * bend)} ${aside(x2, y2, shift)}`;
    const along = (t) => aside(x1 + (x2 - x1) * t, y1 + (y2 - y1) * t, shift + 4 * t * (1 - t) * bend);
    return { line, along, length, direction: arc & 1 ? [-dx, -dy] : [dx, dy] };
  }

  drawArrows() {
    const strokes = (this.scene.arrows ?? []).flatMap(({ arcs, style, lane = 0 }) => {
      const size = style.includes("bold") ? 6.5 : 5 * this.scale;
      const [lines, heads] = [new Set(), []];
      for (const arc of arcs) {
        const { line, along, length, direction: [dx, dy] } = this.curve(arc, lane);
        const [x, y] = along(arc & 1 ? 0.32 : 0.68);
        const wing = (side) => [x - size * (1.3 * dx + side * dy), y - size * (1.3 * dy - side * dx)];
        lines.add(line);
        if (length > (style.includes("bold") ? 22 : 36)) heads.push(`M${wing(1)}L${x},${y}L${wing(-1)}`);
      }
      const body = { style, path: [...lines].join("") };
      return style === "glow" ? [body] : [body, { style: `${style} head`, path: heads.join("") }];
    });
    for (const layer of ["glow", "arrows"]) {
      this.paths(layer, strokes.filter(({ style }) => (style === "glow") === (layer === "glow")))
        .attr("class", ({ style }) => `overlay arrow ${style}`)
        .attr("d", ({ path }) => path);
    }
  }

  drawMarks() {
    const outline = ({ node, edge, style }) => {
      const at = this.nodes[node]?.at ?? this.edges[edge].curve.along(0.5);
      return style.includes("cross") ? cross(...at, 7) : circle(...at, this.nodes[node].radius + 5);
    };
    const marks = (this.scene.marks ?? []).flatMap((mark) =>
      mark.style === "cross" ? [{ ...mark, style: "cross halo" }, mark] : [mark],
    );
    this.paths("marks", marks).attr("class", ({ style }) => `overlay ${style}`).attr("d", outline);
  }

  // A region is a thick stroke over its nodes and their links, so it takes in no stranger.
  drawRegions() {
    const outline = ({ nodes }) => {
      const inside = new Set(nodes);
      const edges = this.edges.filter(({ ends }) => ends.every((end) => inside.has(end)));
      const dots = nodes.map((node) => `M${this.nodes[node].at}h0`);
      return [...dots, ...edges.map((edge) => edge.curve.line)].join("");
    };
    this.paths("regions", this.scene.regions ?? [])
      .attr("class", "region")
      .attr("stroke", (region) => region.color)
      .attr("stroke-width", Math.min(56, this.view.k * 0.6))
      .attr("d", outline);
  }

  drawTexts() {
    const { width, height } = this.size;
    const seen = ([x, y]) => x > 0 && y > 0 && x < width && y < height;
    const nodes = this.nodes.filter((node) => seen(node.at));
    const box = ({ at: [x, y], radius: r }) => [x - r, y - r, x + r, y + r];
    const [taken, texts] = [[], []];
    const clear = (a) => (b) => a[2] < b[0] || b[2] < a[0] || a[3] < b[1] || b[3] < a[1];
    const place = (text, style, spots, obstacles) => {
      const half = this.pen.measureText(text).width / 2;
      for (const [x, y] of spots(half)) {
        const wanted = [x - half - 1, y - 7, x + half + 1, y + 7];
        if (!seen(wanted.slice(0, 2)) || !seen(wanted.slice(2))) continue;
        if (!taken.every(clear(wanted)) || !obstacles.every(clear(wanted))) continue;
        taken.push(wanted);
        return texts.push({ text, style, x, y });
      }
    };
    const involved = (node) => node.style.includes("involved");
    const [dots, involvedDots] = [nodes.map(box), nodes.filter(involved).map(box)];
    const sparse = nodes.length < 120;
    const byImportance = d3.sort(nodes, (node) => !involved(node), (node) => -node.degree);
    const most = involvedDots.length + (sparse || this.view.k > 90 ? MOST_NAMES : FEW_NAMES);
    for (const node of byImportance.slice(0, most)) {
      const prominent = involved(node) || (!node.lan && (nodes.length < 40 || node.degree >= HUB));
      const name = node.name.length > 28 ? `${node.name.slice(0, 27)}…` : node.name;
      const style = involved(node) ? "name involved" : "name";
      const spots = (half) => this.spotsAround(node, half);
      if (node.lan && !prominent) continue;
      if (!place(name + (this.scene.suffix?.(node.number) ?? ""), style, spots, dots) && prominent) {
        place(name, style, spots, involvedDots);
      }
    }
    const crossed = new Set(this.scene.marks?.map((mark) => mark.edge));
    for (const { curve, metric, number } of sparse ? this.edges : []) {
      if (curve.length < 70 || crossed.has(number) || !seen(curve.along(0.5))) continue;
      const [[x, y], [dx, dy]] = [curve.along(0.5), curve.direction];
      const gap = (half) => 7 + Math.abs(dy) * half + Math.abs(dx) * 5;
      const sides = (half) => [1, -1].map((s) => [x + s * dy * gap(half), y - s * dx * gap(half)]);
      place(metric, "metric", sides, dots);
    }
    this.layers.texts
      .attr("text-anchor", "middle")
      .selectAll("text")
      .data(texts)
      .join("text")
      .attr("class", ({ style }) => style)
      .attr("x", ({ x }) => x)
      .attr("y", ({ y }) => y + 4)
      .text(({ text }) => text);
  }

  // Eight places for a node's name, those farthest from its links first.
  spotsAround(node, half) {
    node.links ??= this.edges.filter(({ ends }) => ends.includes(node.number));
    const angles = node.links.map(({ ends, curve: { direction: [dx, dy] } }) =>
      ends[0] === node.number ? Math.atan2(dy, dx) : Math.atan2(-dy, -dx),
    );
    const crowding = (angle) => d3.max(angles, (other) => Math.cos(angle - other)) ?? 0;
    const [[x, y], gap] = [node.at, node.radius + 3 + 5 * this.scale];
    const choices = [2, 6, 0, 4, 1, 3, 5, 7].map((eighth) => (eighth * Math.PI) / 4);
    return d3.sort(choices, crowding).map((angle) => {
      const [dx, dy] = [Math.cos(angle), Math.sin(angle)];
      return [x + dx * gap + Math.round(dx) * half, y + dy * gap + Math.round(dy) * 7];
    });
  }
}

// The drawing. Zooming moves the nodes apart while lines and text keep their size, and each frame
// shows as many names as fit. A view describes what to highlight in a scene:
//   arrows: [{arcs, style, lane}]   marks: [{node | edge, style}]   regions: [{nodes, color}]
//   nodeStyle, edgeStyle: functions that give classes   suffix: one that adds to a name

const HUB = 12; // neighbors
const CLOSE_ZOOM = 160; // Here most routers have room for their names.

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
    for (const bundle of groupBy(this.edges, (edge) => String(edge.ends)).values()) {
      bundle.forEach((edge, place) => (edge.bend = place - (bundle.length - 1) / 2));
      for (const end of bundle[0].ends) this.nodes[end].degree++;
    }
    this.separate();
    this.scene = {};
    this.svg = byId("map");
    const layers = ["regions", "glow", "edges", "arrows", "targets", "nodes", "marks", "texts"];
    this.layers = Object.fromEntries(layers.map((name) => [name, this.svg.appendChild(shape("g", {}))]));
    const clickable = (layer, title, onclick) => {
      const path = shape("path", {}, shape("title", {}, title));
      return this.layers[layer].appendChild(Object.assign(path, { onclick }));
    };
    for (const edge of this.edges) {
      edge.path = this.layers.edges.appendChild(shape("path", {}));
      edge.target = clickable("targets", edgeTitle(edge), (event) => onEdge?.(edge.number, event));
      edge.target.classList.add("target");
    }
    for (const node of this.nodes) {
      const title = node.name === node.id ? node.name : `${node.name} (${node.id})`;
      node.path = clickable("nodes", title, (event) => onNode(node.number, event));
    }
    this.listen();
    this.fit();
  }

  // Replace a layer's paths, each given by its attributes.
  paint(layer, paths) {
    this.layers[layer].replaceChildren(...paths.map((attributes) => shape("path", attributes)));
  }

  // The layout may leave the leaves of a hub on top of each other, so push overlapping nodes apart.
  separate() {
    const room = (node) => 0.2 + 0.02 * Math.sqrt(node.degree);
    const reach = 2 * Math.max(...this.nodes.map(room));
    for (let round = 0; round < 40; round++) {
      const nodes = sortedBy(this.nodes, (node) => node.x);
      nodes.forEach((a, place) => {
        for (let next = place + 1; nodes[next]?.x - a.x < reach; next++) {
          const b = nodes[next];
          const [dx, dy] = a.x === b.x && a.y === b.y ? [Math.cos(next) / 99, Math.sin(next) / 99] : [b.x - a.x, b.y - a.y];
          const push = ((room(a) + room(b)) / Math.hypot(dx, dy) - 1) / 3;
          if (push > 0) [a.x, a.y, b.x, b.y] = [a.x - dx * push, a.y - dy * push, b.x + dx * push, b.y + dy * push];
        }
      });
    }
  }

  listen() {
    const redraw = () => {
      this.moved(false);
      this.frame ??= requestAnimationFrame(() => this.draw());
    };
    const grab = (target) => {
      const node = this.nodes.find(({ path }) => path === target);
      return node && ((dx, dy) => Object.assign(node, { x: node.x + dx, y: node.y + dy }));
    };
    this.view = new Viewport(this.svg, redraw, grab);
    const scale = (factor) => () => this.view.zoomBy(factor);
    const move = (x, y) => () => this.view.moveBy(x, y);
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
    this.svg.addEventListener("keydown", (event) => {
      if (event.ctrlKey || event.metaKey || event.altKey || !keys[event.key]) return;
      event.preventDefault();
      keys[event.key]();
    });
    // The place is read with the old size and set with the new, which keeps the middle and the zoom.
    new ResizeObserver(() => (this.place = this.place)).observe(this.svg);
  }

  moved(fitted) {
    this.fitted = fitted;
    this.onMove?.();
  }

  // The point of the layout that is in the middle, and the zoom; or null while all is fitted in.
  get place() {
    const { x, y, k } = this.view;
    return this.fitted ? null : [(this.size.width / 2 - x) / k, (this.size.height / 2 - y) / k, k];
  }

  set place(place) {
    this.aim();
    this.fitted = !(place?.length === 3 && place.every((number) => Math.abs(number) < 1e6));
    if (!this.fitted) {
      const k = Math.max(1, Math.min(MOST_ZOOM, place[2]));
      Object.assign(this.view, { x: this.size.width / 2 - k * place[0], y: this.size.height / 2 - k * place[1], k });
    }
    this.draw();
  }

  // Fill the window with these nodes, or with all.
  fit(numbers) {
    this.aim(numbers);
    this.moved(!numbers);
    this.draw();
  }

  aim(numbers) {
    const { width, height } = (this.size = this.svg.getBoundingClientRect());
    const nodes = numbers?.map((number) => this.nodes[number]) ?? this.nodes;
    const extent = (values) => [Math.min(...values), Math.max(...values)];
    const [[left, right], [top, bottom]] = ["x", "y"].map((a) => extent(nodes.map((n) => n[a])));
    const room = [Math.max(width - Math.min(170, width / 4), 50) / (right - left), Math.max(height - 150, 50) / (bottom - top)];
    if (!numbers) this.whole = Math.min(...room, 220);
    const k = Math.min(...room, Math.max(this.whole, CLOSE_ZOOM));
    const [x, y] = [(width - k * (left + right)) / 2, (height - k * (top + bottom)) / 2 - 6];
    Object.assign(this.view, { x, y, k, leastZoom: this.whole / 2 });
  }

  // Move only if these nodes are out of sight, or too small to follow.
  reveal(numbers) {
    const { width, height } = this.size;
    const points = numbers.map((number) => this.nodes[number].at);
    const hidden = points.some(([x, y]) => x < 20 || y < 20 || x > width - 20 || y > height - 40);
    if (hidden || (numbers.length && this.nodes.length > 40 && this.view.k < 60)) this.fit(numbers);
  }

  show(scene) {
    this.scene = scene;
    for (const edge of this.edges) edge.path.setAttribute("class", `edge ${scene.edgeStyle(edge)}`);
    for (const node of this.nodes) {
      node.style = scene.nodeStyle(node.number);
      node.involved = node.style.includes("involved");
      node.path.setAttribute("class", `node ${node.style} ${node.lan ? "lan" : node.degree >= HUB ? "hub" : ""}`);
    }
    this.draw();
  }

  draw() {
    cancelAnimationFrame(this.frame);
    this.frame = null;
    this.scale = Math.max(0.4, Math.min(1, Math.sqrt(this.view.k / 110)));
    this.svg.style.setProperty("--scale", this.scale);
    for (const node of this.nodes) {
      node.at = this.view.apply([node.x, node.y]);
      node.angles = [];
      node.radius = this.scale * (node.lan ? 7 : 5.5 + 1.4 * Math.sqrt(Math.min(node.degree, 60)));
      if (node.involved) node.radius = Math.max(node.radius, 5);
      const outline = node.lan ? diamond : /gateway|losing|holding/.test(node.style) ? square : circle;
      node.path.setAttribute("d", outline(...node.at, node.radius));
    }
    for (const edge of this.edges) {
      edge.curve = this.curve(2 * edge.number, 0);
      for (const path of [edge.path, edge.target]) path.setAttribute("d", edge.curve.line);
      const angle = Math.atan2(edge.curve.direction[1], edge.curve.direction[0]);
      edge.ends.forEach((end, side) => this.nodes[end].angles.push(angle + side * Math.PI));
    }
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
      const own = strokes.filter(({ style }) => (style === "glow") === (layer === "glow"));
      this.paint(layer, own.map(({ style, path }) => ({ class: `overlay arrow ${style}`, d: path })));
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
    this.paint("marks", marks.map((mark) => ({ class: `overlay ${mark.style}`, d: outline(mark) })));
  }

  // A region is a thick stroke over its nodes and their links, so it takes in no other node.
  drawRegions() {
    const outline = ({ nodes }) => {
      const inside = new Set(nodes);
      const edges = this.edges.filter(({ ends }) => ends.every((end) => inside.has(end)));
      const dots = nodes.map((node) => `M${this.nodes[node].at}h0`);
      return [...dots, ...edges.map((edge) => edge.curve.line)].join("");
    };
    const common = { class: "region", "stroke-width": Math.min(56, this.view.k * 0.6) };
    const regions = this.scene.regions ?? [];
    this.paint("regions", regions.map((each) => ({ ...common, stroke: each.color, d: outline(each) })));
  }

  // The boxes of what no name may cover: the controls, the marks, and the path that is drawn.
  obstacles() {
    const { left, top } = this.svg.getBoundingClientRect();
    const shown = [byId("zoom"), byId("legend"), ...this.layers.marks.querySelectorAll(".cross")];
    const boxes = shown.map((each) => each.getBoundingClientRect());
    const bold = (this.scene.arrows ?? []).filter(({ style }) => style.includes("bold"));
    const dotted = ({ along, length }) => Array.from({ length: length / 5 }, (_, n) => around(along((5 * n) / length), 4));
    const dots = bold.flatMap(({ arcs, lane = 0 }) => arcs.flatMap((arc) => dotted(this.curve(arc, lane))));
    const inSight = dots.filter(overlaps([0, 0, this.size.width, this.size.height]));
    return [...boxes.map((box) => [box.left - left, box.top - top, box.right - left, box.bottom - top]), ...inSight];
  }

  drawTexts() {
    const labels = new Labels(this.size, this.nodes, this.obstacles());
    labels.addNames(this.scene.suffix);
    // In a thicket of links, nobody could tell which of them a number belongs to.
    const inSight = this.edges.filter(({ curve }) => overlaps(around(curve.along(0.5), 1))([0, 0, this.size.width, this.size.height]));
    for (const edge of inSight.length <= 60 ? inSight : []) if (edge.curve.length >= 70 && !edge.path.matches(".down")) labels.addMetric(edge);
    this.layers.texts.replaceChildren(...labels.shapes);
  }
}

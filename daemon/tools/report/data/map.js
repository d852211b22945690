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
    this.pen = document.createElement("canvas").getContext("2d");
    this.pen.font = "600 12px system-ui, sans-serif";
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
    const redraw = () => (this.frame ??= requestAnimationFrame(() => this.draw()));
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
    window.addEventListener("resize", () => this.fit());
  }

  // Fill the window with these nodes, or with all.
  fit(numbers) {
    const { width, height } = (this.size = this.svg.getBoundingClientRect());
    const nodes = numbers?.map((number) => this.nodes[number]) ?? this.nodes;
    const extent = (values) => [Math.min(...values), Math.max(...values)];
    const [[left, right], [top, bottom]] = ["x", "y"].map((a) => extent(nodes.map((n) => n[a])));
    const room = [Math.max(width - 170, 50) / (right - left), Math.max(height - 150, 50) / (bottom - top)];
    if (!numbers) this.whole = Math.min(...room, 220);
    const k = Math.min(...room, Math.max(this.whole, 90));
    const [x, y] = [(width - k * (left + right)) / 2, (height - k * (top + bottom)) / 2 - 6];
    Object.assign(this.view, { x, y, k, leastZoom: this.whole / 2 });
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
    for (const { path, number } of this.edges) {
      path.setAttribute("class", `edge ${scene.edgeStyles?.get(number) ?? ""}`);
    }
    for (const { path, number, lan, degree } of this.nodes) {
      path.setAttribute("class", `node ${scene.nodeStyles?.get(number) ?? ""}`);
      path.classList.toggle("lan", lan);
      path.classList.toggle("hub", degree >= HUB);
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
      node.style = this.scene.nodeStyles?.get(node.number) ?? "";
      node.radius = this.scale * (node.lan ? 7 : 5.5 + 1.4 * Math.sqrt(Math.min(node.degree, 60)));
      if (node.style.includes("involved")) node.radius = Math.max(node.radius, 5);
      const outline = node.lan ? diamond : node.style.includes("gateway") ? square : circle;
      node.path.setAttribute("d", outline(...node.at, node.radius));
    }
    for (const edge of this.edges) {
      edge.curve = this.curve(2 * edge.number, 0);
      for (const path of [edge.path, edge.target]) path.setAttribute("d", edge.curve.line);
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
        return texts.push(shape("text", { class: style, x, y: y + 4, "text-anchor": "middle" }, text));
      }
    };
    const involved = (node) => node.style.includes("involved");
    const [dots, involvedDots] = [nodes.map(box), nodes.filter(involved).map(box)];
    const sparse = nodes.length < 120;
    const byImportance = sortedBy(nodes, (node) => !involved(node), (node) => -node.degree);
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
    this.layers.texts.replaceChildren(...texts);
  }

  // Eight places for a node's name, those farthest from its links first.
  spotsAround(node, half) {
    node.links ??= this.edges.filter(({ ends }) => ends.includes(node.number));
    const angles = node.links.map(({ ends, curve: { direction: [dx, dy] } }) =>
      ends[0] === node.number ? Math.atan2(dy, dx) : Math.atan2(-dy, -dx),
    );
    const crowding = (angle) => Math.max(-1, ...angles.map((other) => Math.cos(angle - other)));
    const [[x, y], gap] = [node.at, node.radius + 3 + 5 * this.scale];
    const choices = [2, 6, 0, 4, 1, 3, 5, 7].map((eighth) => (eighth * Math.PI) / 4);
    return sortedBy(choices, crowding).map((angle) => {
      const [dx, dy] = [Math.cos(angle), Math.sin(angle)];
      return [x + dx * gap + Math.round(dx) * half, y + dy * gap + Math.round(dy) * 7];
    });
  }
}

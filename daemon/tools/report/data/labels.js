// Where the names go in one frame of the map. A box is [left, top, right, bottom].
//
// A name stands beside its router only where no other router is nearer to it, and where it covers
// no router, name or drawn path. Otherwise it waits for a closer zoom. A router that the view is
// about cannot wait, so its name goes further off, in a frame, with a line to the router. So does
// that of one hub in each crowd, by which to find one's way.

const MOST_NAMES = 400;
const CLEARLY = 4; // pixels by which every other router must be further from a name
const LANDMARKS_APART = 100; // pixels from a hub to the nearest name, beyond which it gets a frame
const LEADS = [22, 36, 54, 76, 104, 140];

const pen = document.createElement("canvas").getContext("2d");
const around = ([x, y], halfWidth, halfHeight = halfWidth) => [x - halfWidth, y - halfHeight, x + halfWidth, y + halfHeight];
const overlaps = (a) => (b) => a[2] > b[0] && b[2] > a[0] && a[3] > b[1] && b[3] > a[1];
const middleOf = (box) => [(box[0] + box[2]) / 2, (box[1] + box[3]) / 2];
const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
const nearestIn = (box, [x, y]) => [Math.max(box[0], Math.min(box[2], x)), Math.max(box[1], Math.min(box[3], y))];

function halfWidth(text, font) {
  pen.font = `${font} system-ui, sans-serif`;
  return pen.measureText(text).width / 2 + 1;
}

class Labels {
  // `taken` are the boxes that nothing may cover.
  constructor({ width, height }, nodes, taken) {
    Object.assign(this, { width, height, taken, all: nodes, shapes: [] });
    this.nodes = nodes.filter(({ at, radius }) => overlaps(around(at, radius))([0, 0, width, height]));
    this.dots = this.nodes.map(({ at, radius }) => around(at, radius + 2));
  }

  isFree(box, dots = this.dots) {
    const inside = box[0] > 0 && box[1] > 0 && box[2] < this.width && box[3] < this.height;
    return inside && !dots.some(overlaps(box)) && !this.taken.some(overlaps(box));
  }

  belongsTo(node, box) {
    const gaps = ({ at }) => [distance(at, nearestIn(box, at)), distance(at, middleOf(box))];
    const own = gaps(node);
    return this.all.every((other) => other === node || gaps(other).every((gap, n) => gap > own[n] + CLEARLY));
  }

  write(text, box, attributes) {
    const [x, y] = middleOf(box);
    this.taken.push(box);
    this.shapes.push(shape("text", { x, y: y + 4, ...attributes }, text));
  }

  // Boxes all round a node, those farthest from its links first.
  boxesAround(node, half, gap, count) {
    const angles = Array.from({ length: count }, (_, n) => Math.PI * (0.5 + (2 * n) / count));
    const crowding = (angle) => Math.max(-1, ...node.angles.map((other) => Math.cos(angle - other)));
    return sortedBy(angles, crowding).map((angle) => {
      const [dx, dy] = [Math.cos(angle), Math.sin(angle)];
      return around([node.at[0] + dx * gap + Math.round(dx) * half, node.at[1] + dy * gap + Math.round(dy) * 8], half, 8);
    });
  }

  addNames(suffix) {
    const wanted = this.nodes.filter((node) => node.involved || !node.lan);
    const named = [];
    const involvedDots = this.dots.filter((_, place) => this.nodes[place].involved);
    for (const node of sortedBy(wanted, (n) => !n.involved, (n) => -n.degree).slice(0, MOST_NAMES)) {
      const text = node.short + (suffix?.(node.number) ?? "");
      const half = halfWidth(text, node.involved ? "600 12px" : "12px");
      const attributes = { class: node.involved ? "name involved" : "name", "data-node": node.number };
      const beside = this.boxesAround(node, half, node.radius + (node.involved ? 8 : 4), 8);
      const box = beside.find((each) => this.isFree(each) && this.belongsTo(node, each));
      const isLandmark = node.degree >= HUB && named.every((other) => distance(other.at, node.at) > LANDMARKS_APART);
      if (box) this.write(text, box, attributes);
      else if (node.involved || isLandmark) this.callOut(node, text, half, attributes, node.involved ? involvedDots : this.dots);
      else continue;
      named.push(node);
    }
  }

  // In a crowd with no gap at all, the frame may cover routers other than the `spared`.
  callOut(node, text, half, attributes, spared) {
    const boxes = LEADS.flatMap((lead) => this.boxesAround(node, half + 4, node.radius + lead, 16));
    const lineTo = (box) => {
      const [x, y] = nearestIn(box, node.at);
      return [0.35, 0.5, 0.65, 0.8, 0.95].map((t) => around([node.at[0] + (x - node.at[0]) * t, node.at[1] + (y - node.at[1]) * t], 1));
    };
    const fits = (dots) => (box) => this.isFree(box, dots) && lineTo(box).every((bit) => this.isFree(bit, []));
    const box = boxes.find(fits(this.dots)) ?? boxes.find(fits(spared)) ?? boxes.find((each) => this.isFree(each, spared));
    if (!box) return;
    const [end, [left, top, right, bottom]] = [nearestIn(box, node.at), box];
    const start = node.at.map((own, n) => own + ((end[n] - own) * node.radius) / distance(node.at, end));
    this.shapes.push(shape("path", { class: "callout", d: `M${start}L${end}M${left},${top}H${right}V${bottom}H${left}z` }));
    this.taken.push(...lineTo(box), [left - 2, top - 2, right + 2, bottom + 2]);
    this.write(text, box, { ...attributes, class: `${attributes.class} framed` });
  }

  addMetric({ curve, metric }) {
    const [[x, y], [dx, dy], half] = [curve.along(0.5), curve.direction, halfWidth(metric, "10px")];
    const gap = 9 + Math.abs(dy) * half + Math.abs(dx) * 5;
    const box = [gap, -gap].map((by) => around([x + dy * by, y - dx * by], half, 6)).find((each) => this.isFree(each));
    if (box) this.write(metric, box, { class: "metric" });
  }
}

// Which part of the network is in sight, and the mouse and finger gestures that change it.
// A point p of the layout is drawn at p * k + [x, y].

const CLICK_DISTANCE = 4; // pixels: a press that moves further is a drag
const MOST_ZOOM = 600;

class Viewport {
  // `grab` gives a function that moves the thing under the pointer, or nothing to move the view.
  constructor(svg, changed, grab) {
    Object.assign(this, { svg, changed, x: 0, y: 0, k: 1, leastZoom: 0, pointers: new Map() });
    svg.addEventListener("wheel", (event) => this.wheel(event), { passive: false });
    svg.addEventListener("pointerdown", (event) => {
      if (event.button) return;
      if (!this.pointers.size) [this.travelled, this.held] = [0, grab(event.target)];
      this.pointers.set(event.pointerId, this.place(event));
    });
    window.addEventListener("pointermove", (event) => this.drag(event));
    for (const end of ["pointerup", "pointercancel"]) {
      window.addEventListener(end, (event) => this.pointers.delete(event.pointerId));
    }
    const afterDrag = (event) => {
      if (this.travelled > CLICK_DISTANCE) event.stopPropagation();
      this.travelled = 0;
    };
    svg.addEventListener("click", afterDrag, { capture: true });
  }

  apply([x, y]) {
    return [x * this.k + this.x, y * this.k + this.y];
  }

  place({ clientX, clientY }) {
    const { left, top } = this.svg.getBoundingClientRect();
    return [clientX - left, clientY - top];
  }

  moveBy(dx, dy) {
    this.x += dx;
    this.y += dy;
    this.changed();
  }

  // The point at [x, y] stays where it is.
  zoomBy(factor, [x, y] = [this.svg.clientWidth / 2, this.svg.clientHeight / 2]) {
    const ratio = Math.max(this.leastZoom, Math.min(MOST_ZOOM, this.k * factor)) / this.k;
    this.k *= ratio;
    this.moveBy((x - this.x) * (1 - ratio), (y - this.y) * (1 - ratio));
  }

  // Browsers report a pinch on a touchpad as small turns of the wheel with the control key down.
  wheel(event) {
    event.preventDefault();
    const pixels = event.deltaY * [1, 25, 500][event.deltaMode];
    this.zoomBy(2 ** (-pixels / (event.ctrlKey ? 50 : 500)), this.place(event));
  }

  drag(event) {
    if (!this.pointers.has(event.pointerId)) return;
    const [from, to] = [this.pointers.get(event.pointerId), this.place(event)];
    const [dx, dy] = [to[0] - from[0], to[1] - from[1]];
    const other = [...this.pointers.values()].find((place) => place !== from);
    this.pointers.set(event.pointerId, to);
    this.travelled += Math.hypot(dx, dy);
    if (other) {
      const gap = ([x, y]) => Math.hypot(x - other[0], y - other[1]) || 1;
      this.zoomBy(gap(to) / gap(from), other);
    } else if (this.held) {
      this.held(dx / this.k, dy / this.k);
      this.changed();
    } else {
      this.moveBy(dx, dy);
    }
  }
}

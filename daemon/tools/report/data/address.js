// The view's state, kept in the address after the #, so that it can be reloaded, shared and undone.
// It is written in names and not in numbers, which lets an address outlive a new report.

const SETTLING_MS = 200; // Browsers limit how often the address may change, and a drag never rests.

class Address {
  // Each key has the `names` of its values, and the state holds a position among them: null for
  // none, or a list if the key has `many`. A key with no names holds text. `show` draws the state.
  constructor(map, keys, show) {
    Object.assign(this, { map, keys, show, state: {} });
    byId("undo").onclick = () => history.back();
    window.addEventListener("popstate", () => this.read());
    map.onMove = () => {
      clearTimeout(this.timer);
      this.timer = setTimeout(() => this.amend({}), SETTLING_MS);
    };
  }

  read() {
    const given = new URLSearchParams(location.hash.slice(1));
    const unknown = [];
    for (const [key, { names, many }] of Object.entries(this.keys)) {
      const texts = [...new Set(given.getAll(key))];
      unknown.push(...texts.filter((text) => names && !names.includes(text)));
      const values = names ? texts.map((text) => names.indexOf(text)).filter((place) => place >= 0) : texts;
      this.state[key] = many ? values : (values[0] ?? null);
    }
    this.map.place = given.get("view")?.split(",").map(Number);
    this.settle(unknown);
    return this.show();
  }

  // A step that Undo and the browser's Back button take back.
  go(changes) {
    if (this.timer) this.amend({});
    const before = this.text();
    Object.assign(this.state, changes);
    if (this.text() !== before) history.pushState((history.state ?? 0) + 1, "", this.text());
    this.settle([]);
    return this.show();
  }

  // A small change, which makes no step of its own.
  amend(changes) {
    this.timer = clearTimeout(this.timer);
    Object.assign(this.state, changes);
    history.replaceState(history.state, "", this.text());
  }

  settle(unknown) {
    this.timer = clearTimeout(this.timer);
    byId("undo").disabled = !history.state;
    byId("unknown").textContent = unknown.length ? `The address names what this report lacks: ${unknown.join("; ")}.` : "";
  }

  text() {
    const pairs = Object.entries(this.keys).flatMap(([key, { names }]) =>
      [this.state[key] ?? []].flat().map((value) => [key, names?.[value] ?? value]),
    );
    const place = this.map.place?.map((number) => +number.toFixed(3));
    return `#${new URLSearchParams(place ? [...pairs, ["view", place]] : pairs)}`;
  }
}

// Packets under several failures, through the tables of forwarding.py. This is `Simulator.paths`
// again (core/simulator: journey.py, backtracking.py, `Variant.moves`), and a test holds them equal.

const MOST_BRANCHES = 16; // Beyond these, only branches that are lost are kept.
const arrives = (journeys) => journeys.every(({ outcome }) => outcome === "delivered");
const distinct = (moves) => [...new Map(moves.map((move) => [move.way, move])).values()];

class Walker {
  constructor(tables, failed) {
    Object.assign(this, tables, { failed: new Set(failed) });
    this.down = this.hops.map(({ needs }) => this.anyFailed(needs));
    this.destinations = groupBy([...data.trees.keys()], (number) => data.trees[number].node);
  }

  anyFailed(elements) {
    return elements.some((element) => this.failed.has(element));
  }

  // From a router that is up, one journey for each equal-cost branch; null if it never had a route.
  paths(source, target) {
    const destination = this.destinations.get(target).find((number) => this.routes[source][number]);
    if (destination === undefined) return null;
    const several = this.failed.size > 1;
    const planned = this.journeys(source, destination, several, false);
    return !several || arrives(planned) ? planned : this.journeys(source, destination, true, true);
  }

  journeys(source, destination, backtracking, resorting) {
    const [found, steps, passed, explored] = [[], [], new Set(), new Set()];
    const { reasons } = this;
    let affected = false;
    // `inside` is the move that began the tunnel, and `repair` a move that has yet to take a hop.
    const visit = (router, packet) => {
      const atEnd = packet.inside?.tunnel[2] === router;
      if (atEnd && !packet.inside.tunnel[3].length) packet = { ...packet, inside: null, repair: null };
      const { inside, repair, diverted } = packet;
      const end = (outcome, reason = "") => {
        if (found.length < MOST_BRANCHES || reason) found.push({ steps: [...steps], outcome, reason });
      };
      const place = inside ? `${router} ${inside.tunnel}` : router;
      if (passed.has(place)) {
        return end("looped", inside ? reasons.treeLoop : diverted ? reasons.repairLoop : reasons.primaryLoop);
      }
      if (found.length >= MOST_BRANCHES && explored.has(place)) return;
      explored.add(place);
      const [color, before] = [inside?.tunnel[1] ?? null, steps.length];
      const route = this.routes[router][destination];
      let moves;
      if (inside) {
        moves = this.alongTree(router, inside, backtracking);
      } else if (!route) {
        moves = reasons.noRoute;
      } else if (!route.length) {
        return end("delivered");
      } else if (route.some(({ hop }) => this.down[hop])) {
        affected = true;
        moves = (backtracking && this.lastResorts(route, resorting)) || this.repairs(route);
      } else {
        moves = route.map(({ hop }) => ({ way: hop }));
      }
      if (typeof moves === "string") return end("dropped", moves);
      if (!moves.length) {
        const [hops, arrived] = this.search(router, inside.tunnel);
        steps.push(...hops.map((step, n) => ({ ...step, repair: n ? null : repair, color, forwarder: true })));
        if (arrived) visit(inside.tunnel[2], { ...packet, repair: null });
        else end("dropped", reasons.noPath);
        steps.length = before;
        return;
      }
      passed.add(place);
      for (const move of moves) {
        if (move.tunnel) {
          visit(router, { ...packet, inside: move, repair: move, diverted: true });
          continue;
        }
        const hop = this.hops[move.way];
        steps.push({ hop, repair: move.method ? move : repair, color, forwarder: false, back: false });
        const onward = atEnd ? { ...packet, inside: null } : packet;
        visit(hop.to, repair || move.method ? { ...onward, repair: null, diverted: true } : onward);
        steps.pop();
      }
      passed.delete(place);
    };
    visit(source, { inside: null, repair: null, diverted: false });
    return found.map((journey) => ({ ...journey, affected }));
  }

  excuse({ excuses }) {
    return excuses.find(([element]) => this.failed.has(element))?.[1];
  }

  // Moves, or why the packet is dropped. No moves leave it to the forwarder.
  alongTree(router, inside, backtracking) {
    const [area, color, endpoint, link] = inside.tunnel;
    if (router === endpoint) {
      const left = link.filter((hop) => !this.down[hop]);
      return left.length ? left.map((way) => ({ way })) : this.reasons.tunnelCut;
    }
    const hops = this.areas[area][router].trees[color][endpoint] ?? [];
    if (!hops.length) return this.reasons.noTree;
    const working = hops.filter((hop) => !this.down[hop]);
    if (!backtracking && working.length < hops.length) return this.excuse(inside) ?? this.reasons.tunnelCut;
    return working.map((way) => ({ way }));
  }

  // The same for the plain repairs of a route with a failed next hop.
  repairs(route) {
    const [normal, moves] = [[], []];
    let reason;
    for (const branch of route) {
      const { lan, needs } = this.hops[branch.hop];
      if (!this.down[branch.hop]) {
        normal.push({ way: branch.hop });
        continue;
      }
      const isBroken = (move) => !move.tunnel && this.down[move.way];
      const { linkRepair, lanRepair } = branch;
      let repair = lanRepair.length && lan.some((hop) => !this.down[hop]) ? lanRepair : branch.repair;
      if (linkRepair.length && !this.failed.has(needs.at(-1)) && !linkRepair.some(isBroken)) repair = linkRepair;
      const broken = repair.find(isBroken);
      if (broken) return this.excuse(broken) ?? this.reasons.repairDown;
      reason = branch.reason;
      if (lan.length && !repair.length && !this.anyFailed(needs.slice(0, 2))) return reason;
      moves.push(...repair);
    }
    return normal.length + moves.length ? distinct([...normal, ...moves]) : reason;
  }

  // Null leaves the packet to the plain repairs.
  lastResorts(route, resorting) {
    const broken = route.filter(({ hop }) => this.down[hop]);
    let moves = resorting ? broken.flatMap(({ lastResort }) => lastResort) : [];
    if (!moves.length && typeof this.repairs(route) === "string") {
      moves = broken.flatMap(({ repair }) => repair).filter((move) => move.tunnel || !this.down[move.way]);
    }
    return moves.length ? distinct(moves) : null;
  }

  // The forwarders' depth-first search: its hops, and whether they reach the endpoint.
  search(start, [area, , endpoint]) {
    const [routers, steps, seen] = [this.areas[area], [], new Set()];
    const cross = (near, far, back) => {
      const hop = this.hops[routers[near].links[far]?.find((number) => !this.down[number])];
      return hop && steps.push({ hop, back });
    };
    const from = (router) => {
      seen.add(router);
      if (cross(router, endpoint, false)) return true;
      for (const neighbor of routers[router].rankings[endpoint]) {
        if (seen.has(neighbor) || !cross(router, neighbor, false)) continue;
        if (from(neighbor)) return true;
        cross(neighbor, router, true);
      }
      return false;
    };
    return [steps, from(start)];
  }
}

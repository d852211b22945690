// Packets under several failures, for which a page cannot hold every result.
//
// What a router does when a next hop fails is not decided here: tables.py writes out the clauses of
// core/simulator/clauses.py, and `lookUp` reads them blindly. What is left needs the whole set of
// failures, so it cannot be worked out beforehand: to follow a tunnel over the next hops that work,
// to run the forwarders' search, and to try again with last resorts. A test holds the result equal
// to that of `Simulator.paths`.

const MOST_BRANCHES = 16; // Beyond these, only branches that are lost are kept.

class Walker {
  constructor(tables, failed) {
    Object.assign(this, tables, { failed: new Set(failed) });
    this.destinations = groupBy([...data.trees.keys()], (number) => data.trees[number].node);
  }

  anyFailed = (elements) => elements.some((element) => this.failed.has(element));
  working = (hops) => hops.filter((hop) => !this.anyFailed(this.hops[hop].needs));

  // From a router that is up, one journey for each equal-cost branch; null if it never had a route.
  paths(source, target) {
    const destination = this.destinations.get(target).find((number) => this.routes[source][number]);
    if (destination === undefined) return null;
    const planned = this.journeys(source, destination, false);
    return planned.some(({ reason }) => reason) ? this.journeys(source, destination, true) : planned;
  }

  lookUp(tiers) {
    const applies = ([, up, down]) => !this.anyFailed(up) && down.every(this.anyFailed);
    let dropped;
    for (const tier of tiers) {
      const moves = tier.flatMap((clauses) => clauses.find(applies)?.[0] ?? []).map((move) => this.moves[move]);
      const drop = moves.find((move) => move.dropped);
      dropped ??= drop;
      if (drop || !moves.length) continue;
      const ways = sortedBy(moves, (move) => Boolean(move.method)).map((move) => [String(move.hop ?? move.tunnel), move]);
      return [...new Map(ways).values()];
    }
    return [dropped];
  }

  inTunnel(router, [area, color, endpoint, link]) {
    const { reasons } = this;
    if (router === endpoint) {
      if (!link.length) return [{ leaves: true }];
      const left = this.working(link).map((hop) => ({ hop, leaves: true }));
      return left.length ? left : [{ dropped: reasons.TUNNEL_CUT }];
    }
    const hops = this.areas[area][router].trees[color][endpoint] ?? [];
    if (!hops.length) return [{ dropped: reasons.NO_TREE }];
    const left = this.working(hops).map((hop) => ({ hop }));
    return left.length ? left : [this.search(router, area, endpoint)];
  }

  // The forwarders' depth-first search, as one move.
  search(start, area, endpoint) {
    const [routers, searched, seen] = [this.areas[area], [], new Set()];
    const cross = (near, far, back) => {
      const [hop] = this.working(routers[near].links[far] ?? []);
      return hop !== undefined && searched.push({ hop, back });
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
    return { searched, dropped: !from(start) && this.reasons.NO_PATH };
  }

  journeys(source, destination, resorting) {
    const [found, steps, passed, explored, { reasons }] = [[], [], new Set(), new Set(), this];
    let affected = false;
    const end = (outcome, reason = "") => {
      if (found.length < MOST_BRANCHES || reason) found.push({ steps: [...steps], outcome, reason });
    };
    // `inside` is the tunnel that the packet is in, with its start, and `repair` has yet to take a hop.
    const visit = (router, inside, repair, diverted) => {
      const place = inside ? `${router} ${inside.start} ${inside.tunnel}` : router;
      if (passed.has(place)) return end("looped", reasons[inside ? "TREE_LOOP" : diverted ? "REPAIR_LOOP" : "PRIMARY_LOOP"]);
      if (found.length >= MOST_BRANCHES && explored.has(place)) return;
      explored.add(place);
      const tiers = this.routes[router][destination];
      if (!inside && !tiers) return end("dropped", reasons.NO_ROUTE);
      if (!inside && !tiers.length) return end("delivered");
      // The first clause for each next hop is the one for when it works.
      affected ||= !inside && tiers[1].some(([[, up]]) => this.anyFailed(up));
      passed.add(place);
      for (const move of inside ? this.inTunnel(router, inside.tunnel) : this.lookUp(tiers.slice(resorting ? 0 : 1))) {
        const how = { color: inside?.tunnel[1] ?? null, forwarder: Boolean(move.searched) };
        const before = steps.length;
        let [at, pending] = [router, move.method ? move : repair];
        for (const { hop, back = false } of move.searched ?? ("hop" in move ? [move] : [])) {
          steps.push({ hop: this.hops[hop], repair: pending, back, ...how });
          [at, pending] = [this.hops[hop].to, null];
        }
        const onward = move.tunnel ? { start: router, tunnel: move.tunnel } : move.leaves ? null : inside;
        if (move.dropped) end("dropped", move.dropped);
        else visit(at, onward, pending, diverted || Boolean(move.method));
        steps.length = before;
      }
      passed.delete(place);
    };
    visit(source, null, null, false);
    return found.map((journey) => ({ ...journey, affected }));
  }
}

"use strict";
// The agents and their links.

function drawGraph(view) {
  const canvas = byId("graph"), {width, height} = canvas.getBoundingClientRect();
  byId("counts").textContent = Object.entries(view.counts).map(([state, n]) => `${whole(n)} ${state}`).join(", ");
  if (!view.graph) {
    canvas.replaceChildren(svg("text", {x: width / 2, y: height / 2}, "The graph is too large to draw"));
    byId("legend").replaceChildren();
    return;
  }
  const {positions, links} = view.graph, few = positions.length <= 30;
  const radius = Math.max(3, Math.min(15, height / 7 / Math.sqrt(positions.length))), margin = radius + (few ? 22 : 8);
  const reach = axis => Math.max(1e-9, ...positions.map(point => Math.abs(point[axis])));
  const scales = [(width / 2 - margin - 40) / reach(0), (height / 2 - margin) / reach(1)];
  const scaleY = Math.min(...scales), scaleX = Math.min(scales[0], scaleY * (positions.length <= 8 ? 1.3 : 2));
  const at = place => [width / 2 + positions[place][0] * scaleX, height / 2 + positions[place][1] * scaleY];
  const agents = view.agents.toSorted((a, b) => a.place - b.place), shapes = [], labels = [];
  for (const link of links) {
    const [[x1, y1], [x2, y2]] = link.ends.map(at), style = LINKS[link.health];
    const title = `${link.ends.map(end => agents[end].name).join(" – ")}: ${link.health}, ` +
      `round trip ${duration(link.rtt)}, ${link.resends} resent`;
    const weight = few ? 2.5 : ["down", "stalled"].includes(link.health) ? 2 : 0.8;
    shapes.push(svg("line", {
      x1, y1, x2, y2, stroke: style.colour, "stroke-width": weight, "stroke-dasharray": style.dash,
      "data-health": link.health,
    }, svg("title", {}, title)));
  }
  // The agents in trouble come first in the view, and must be drawn on top.
  for (const [rank, agent] of [...view.agents.entries()].reverse()) {
    const [cx, cy] = at(agent.place), gone = GONE.includes(agent.state), r = gone ? Math.max(radius, 6) : radius;
    if (agent.slow) shapes.push(svg("circle", {cx, cy, r: r + 4, fill: "none", stroke: AMBER, "stroke-width": 2.5}));
    shapes.push(svg("circle", {cx, cy, r, fill: colour(agent.state), stroke: "white", "data-state": agent.state},
      svg("title", {}, `${agent.name}: ${agent.state}`)));
    if (gone) {
      const arm = 0.38 * r, d = `M${cx - arm} ${cy - arm}l${2 * arm} ${2 * arm}m0 ${-2 * arm}l${-2 * arm} ${2 * arm}`;
      shapes.push(svg("path", {d, stroke: "white", "stroke-width": r / 5, "pointer-events": "none"}));
    }
    if (few || (rank < 8 && (gone || agent.slow))) {
      // A label stands on the side away from the middle, or towards it in a crowd that fills the panel.
      const text = short(agent.name, 16), [east, south] = positions[agent.place].map(along => few ? along : -along);
      const angle = Math.hypot(east, south) < 0.1 ? Math.PI / 2 : Math.atan2(south, east);
      const x = cx + Math.cos(angle) * (r + 6 + 3.6 * text.length), y = cy + Math.sin(angle) * (r + 12);
      labels.push(svg("text", {x, y, class: "label"}, text));
    }
  }
  canvas.replaceChildren(...shapes, ...labels);
  const healths = Object.entries(LINKS).filter(([health]) => links.some(link => link.health === health));
  byId("legend").replaceChildren(
    ...Object.keys(view.counts).map(state => html("span", {}, dot(colour(state)), state)),
    ...healths.map(([health, style]) => html("span", {}, dash(style.colour, style.dash), `link ${health}`)));
}

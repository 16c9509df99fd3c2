"use strict";
// Draws the data of view.py. Names reach the page only as text nodes, or through plain() for Plotly.

const BLUE = "#2563eb", GREEN = "#15935f", AMBER = "#d97706", RED = "#dc2626", GREY = "#8b97a9", INK = "#1b2433";
const STATES = {
  waiting: GREY, running: BLUE, settled: GREEN, converged: GREEN, stopped: AMBER, silent: "#9333ea",
  crashed: RED, failed: RED, diverged: RED, left: "#566275", absent: "#c9d1de",
};
const GONE = ["crashed", "failed", "left", "silent"];
const LINKS = {
  up: {colour: "#9fb0c7"}, lossy: {colour: "#eab04a"}, stalled: {colour: AMBER, dash: "7 4"},
  down: {colour: RED, dash: "7 4"}, unused: {colour: "#c9d1de", dash: "2 4"},
};
const EVENTS = {crash: RED, fail: RED, cut: RED, silent: STATES.silent, start: GREEN, back: GREEN, heal: GREEN};
const CURVES = [
  ["error", "error", BLUE], ["disagreement", "disagreement", "#ea7a1a"], ["step", "step", GREY],
  ["violation", "violation", "#c026d3"], ["gap", "|objective gap|", "#0d9488"],
];
const PALETTE = [BLUE, "#ea7a1a", GREEN, "#c026d3", "#0891b2", "#a16207", "#7c3aed", "#e11d48", "#65a30d", "#475569"];
const QUIET = {displayModeBar: false, responsive: true};

const byId = id => document.getElementById(id);
const plain = text => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const short = (text, most) => text.length > most ? text.slice(0, most - 1) + "…" : text;
const colour = state => Object.hasOwn(STATES, state) ? STATES[state] : AMBER;
const sum = numbers => numbers.reduce((a, b) => a + b, 0);

const whole = n => n.toLocaleString("en");
const tiny = n => n == null ? "–" : n === 0 ? "0" : n.toExponential(1);
const precise = n => n == null ? "–" : String(Number(n.toPrecision(7)));
const duration = s => s == null ? "–" : s < 1 ? `${+(s * 1000).toPrecision(2)} ms` : `${s.toFixed(s < 100 ? 1 : 0)} s`;
function size(bytes) {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${+(bytes / 1000 ** power).toPrecision(3)} ${["B", "kB", "MB", "GB"][power]}`;
}

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) if (value != null) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes, ...children) => build(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const dot = fill => html("span", {class: "dot", style: `background: ${fill}`});

// A column is a heading, a function from a row to a cell's contents, and the attributes of the heading.
function fillTable(id, columns, rows, attributes = () => ({})) {
  const head = html("tr", {}, ...columns.map(([title, , options]) => html("th", options ?? {}, title)));
  const body = rows.map(row => html("tr", attributes(row),
    ...columns.map(([, cell, options]) => html("td", {class: options?.class}, ...[cell(row)].flat()))));
  byId(id).replaceChildren(html("thead", {}, head), html("tbody", {}, ...body));
}

function layout(x, y, more) {
  const axis = {gridcolor: "#edf0f5", linecolor: "#c9d1de", zeroline: false, automargin: true};
  return {
    font: {family: getComputedStyle(document.body).fontFamily, size: 12, color: "#5d6a7e"},
    margin: {l: 46, r: 12, t: 8, b: 34},
    legend: {orientation: "h", x: 0, y: 1, yanchor: "bottom"},
    xaxis: {...axis, ...x}, yaxis: {...axis, ...y}, uirevision: byId("axis").value, ...more,
  };
}

function drawHeader(view, live) {
  // A record with no result ends wherever its monitor was stopped.
  const unfinished = !live && ["running", "waiting"].includes(view.status);
  const status = unfinished ? "unfinished" : view.status, count = sum(Object.values(view.counts));
  const message = unfinished ? "The record ends before the run does." : view.message;
  document.title = `${view.name || "swarm"}: ${status}`;
  byId("name").textContent = view.name || "swarm";
  byId("status").textContent = status;
  byId("status").style.background = colour(status);
  byId("about").textContent = !count ? "No agent has been heard yet" :
    [view.algorithm, view.mode, `${whole(count)} agents`, `${whole(view.dimension)} variables`].filter(Boolean).join(" · ");
  byId("message").hidden = !message;
  byId("message").textContent = message;
  const latest = name => view.series[name].at(-1);
  const figures = [
    ["round", whole(view.round)], ["time", duration(latest("seconds"))],
    ...["error", "violation"].filter(name => latest(name) != null).map(name => [name, tiny(latest(name))]),
    ["disagreement", tiny(latest("disagreement"))], ["messages", whole(view.totals.messages)],
    ["sent", size(view.totals.bytes)], ["resent", whole(view.totals.resends)], ["rejected", whole(view.totals.rejected)],
  ];
  byId("figures").replaceChildren(...figures.map(([name, value]) =>
    html("div", {}, html("dt", {}, name), html("dd", {id: `figure-${name}`}, value))));
  byId("notes").replaceChildren(...view.notes.map(note => html("p", {}, note)));
}

function drawGraph(view) {
  const canvas = byId("graph"), {width, height} = canvas.getBoundingClientRect();
  byId("counts").textContent = Object.entries(view.counts).map(([state, n]) => `${whole(n)} ${state}`).join(", ");
  if (!view.graph) {
    canvas.replaceChildren(svg("text", {x: width / 2, y: height / 2}, "The graph is too large to draw"));
    byId("legend").replaceChildren();
    return;
  }
  const {positions, links} = view.graph, few = positions.length <= 30;
  const radius = Math.max(3, Math.min(15, 60 / Math.sqrt(positions.length))), margin = radius + (few ? 22 : 8);
  const reach = axis => Math.max(1e-9, ...positions.map(point => Math.abs(point[axis])));
  const scales = [(width / 2 - margin - 16) / reach(0), (height / 2 - margin) / reach(1)];
  const scaleY = Math.min(...scales), scaleX = Math.min(scales[0], scaleY * (few ? 1.25 : 1.6));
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
      svg("title", {}, `${agent.name}: ${agent.state} at round ${agent.round}`)));
    if (gone) {
      const arm = 0.38 * r, d = `M${cx - arm} ${cy - arm}l${2 * arm} ${2 * arm}m0 ${-2 * arm}l${-2 * arm} ${2 * arm}`;
      shapes.push(svg("path", {d, stroke: "white", "stroke-width": r / 5, "pointer-events": "none"}));
    }
    if (few || (rank < 8 && (gone || agent.slow))) {
      const above = few ? cy < height / 2 - 1 : cy > height / 2;
      labels.push(svg("text", {x: cx, y: cy + (above ? -1 : 1) * (r + 12), class: "label"}, short(agent.name, 16)));
    }
  }
  canvas.replaceChildren(...shapes, ...labels);
  const healths = Object.entries(LINKS).filter(([health]) => links.some(link => link.health === health));
  byId("legend").replaceChildren(
    ...Object.keys(view.counts).map(state => html("span", {}, dot(colour(state)), state)),
    ...healths.map(([health, style]) => html("span", {}, html("span", {
      class: "dash", style: `border-top: 2px ${style.dash ? "dashed" : "solid"} ${style.colour}`,
    }), `link ${health}`)));
}

function drawCurves(view) {
  const {series} = view, axis = byId("axis").value, x = series[axis];
  const xaxis = {title: {text: {rounds: "round", seconds: "seconds", bytes: "bytes"}[axis], standoff: 4}};
  const curves = CURVES.filter(([key]) => series[key].some(Boolean)).map(([key, name, color]) => ({
    x, y: series[key].map(value => value ? Math.abs(value) : null), name, uid: key, mode: x.length > 1 ? "lines" : "markers",
    line: {color, width: key === "error" ? 2.6 : 1.4}, hovertemplate: "%{y:.2e}",
    // The gap falls twice as far as the rest, and would squeeze them.
    visible: key === "gap" ? "legendonly" : true,
  })).reverse();
  const place = event => axis === "seconds" ? event.seconds :
    axis === "rounds" ? event.round : x[Math.max(0, series.rounds.findLastIndex(round => round <= event.round))];
  const marked = view.events.filter(event => event.mark), span = (x.at(-1) - x[0]) || 1;
  const shapes = [], annotations = [];
  let group = null;
  for (const event of marked) {
    const at = place(event), color = Object.hasOwn(EVENTS, event.kind) ? EVENTS[event.kind] : GREY;
    shapes.push({type: "line", x0: at, x1: at, yref: "paper", y0: 0, y1: 1, layer: "below", line: {color, width: 1, dash: "dot"}});
    if (group && Math.abs(at - group.label.x) < span / 50) {
      group.label.text = `${group.text} and ${++group.more} more`;
      continue;
    }
    const text = plain(short(event.text, 28));
    group = {text, more: 0, label: {
      x: at, yref: "paper", y: 0, yanchor: "bottom", xanchor: "left", textangle: -90, showarrow: false,
      text, font: {size: 11, color},
    }};
    annotations.push(group.label);
  }
  if (view.tolerance && curves.length) {
    curves.unshift({
      x: [x[0], x.at(-1)], y: [10 * view.tolerance, 10 * view.tolerance], name: "promised error", mode: "lines",
      line: {color: GREEN, width: 1, dash: "dash"}, hoverinfo: "skip",
    });
  }
  const powers = curves.filter(curve => curve.visible === true).flatMap(curve => curve.y).filter(Boolean).map(Math.log10);
  const decades = Math.max(...powers) - Math.min(...powers), dtick = decades > 2 ? Math.ceil(decades / 10) : undefined;
  const legend = {orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "reversed"};
  Plotly.react("convergence", curves, layout(xaxis, {type: "log", exponentformat: "power", dtick},
    {shapes, annotations, legend, showlegend: true, hovermode: "x unified"}), QUIET);

  const traffic = [["messages", "sent", BLUE], ["resends", "resent", AMBER], ["rejected", "rejected", RED]].map(
    ([key, name, color]) => ({x, y: series[key], name, mode: "lines", line: {color, width: 1.8}}));
  Plotly.react("traffic", traffic, layout(xaxis, {rangemode: "tozero"}, {hovermode: "x unified"}), QUIET);
}

// The round that the map shows, or null to follow the run.
let pinned = null;

function drawMap({map}) {
  byId("map-panel").hidden = !map;
  if (!map) return;
  const last = map.rounds.length - 1, few = map.agents.length <= PALETTE.length;
  const shown = pinned === null ? last : Math.max(0, map.rounds.findLastIndex(round => round <= pinned));
  Object.assign(byId("frame"), {max: last, value: shown});
  byId("frame-round").textContent = `round ${whole(map.rounds[shown])}`;
  byId("map-about").textContent = "each agent's estimates, with their trails";
  const coordinates = points => ({x: points.map(point => point[0]), y: points.map(point => point[1])});
  // A few agents get a colour each. In a crowd, each point of the map gets one.
  const pairs = map.agents.flatMap((_, agent) => map.points.map((_, point) => [agent, point]));
  const traces = PALETTE.flatMap((color, k) => {
    const own = pairs.filter(([agent, point]) => (few ? agent : point % PALETTE.length) === k);
    if (!own.length) return [];
    const trails = own.flatMap(([agent, point]) =>
      [...map.x.slice(0, shown + 1).map(frame => frame[agent][point]), [null, null]]);
    return [{
      ...coordinates(trails), mode: "lines", line: {color, width: 1}, opacity: pairs.length > 20 ? 0.22 : 0.55,
      hoverinfo: "skip", showlegend: false, legendgroup: k,
    }, {
      ...coordinates(own.map(([agent, point]) => map.x[shown][agent][point])), mode: "markers", legendgroup: k,
      marker: {color, size: few ? 8 : 5}, name: few ? plain(short(map.agents[k], 16)) : "", showlegend: few,
      hovertext: own.map(([agent, point]) => plain(`${map.agents[agent]} ${map.points[point]}`)), hoverinfo: "text+x+y",
    }];
  }).sort((a, b) => (a.mode === "markers") - (b.mode === "markers"));
  const ends = map.reference ?? map.points.map((_, point) =>
    map.x[last].map(agent => agent[point]).find(([x]) => x !== null) ?? [null, null]);
  traces.push({
    ...coordinates(ends), mode: "markers+text", name: "optimum", showlegend: !!map.reference,
    text: map.points.map(name => map.points.length <= 25 ? plain(short(name, 16)) : ""), textposition: "top center",
    textfont: {color: INK}, marker: {symbol: "circle-open", size: 15, color: INK, opacity: map.reference ? 1 : 0, line: {width: 1.5}},
    hoverinfo: "x+y", cliponaxis: false,
  });
  // Unseen corners keep the axes still during a replay.
  const all = map.x.flat(2).filter(([x]) => x !== null);
  const corner = pick => [0, 1].map(axis => all.reduce((best, point) => pick(best, point[axis]), all[0]?.[axis]));
  traces.push({...coordinates([corner(Math.min), corner(Math.max)]), mode: "markers", opacity: 0, hoverinfo: "skip", showlegend: false});
  const title = axis => ({text: plain(map.axes[axis]), standoff: 4});
  const legend = {x: 1.01, y: 1, tracegroupgap: 0};
  Plotly.react("map", traces, layout({title: title(0)}, {title: title(1), scaleanchor: "x"}, {legend}), QUIET);
}

function drawTables(view) {
  const text = {class: "text"}, longest = Math.max(1e-9, ...view.agents.map(agent => agent.delay));
  const slow = view.agents.filter(agent => agent.slow), count = sum(Object.values(view.counts));
  byId("slowest").textContent = [
    slow.length && `${slow.slice(0, 3).map(agent => short(agent.name, 24)).join(", ")} ` +
      `${slow.length > 1 ? "hold" : "holds"} the others up`,
    count > view.agents.length && `the first ${view.agents.length} of ${whole(count)}`,
  ].filter(Boolean).join(" · ");
  const bar = agent => agent.slow ? [html("span", {class: "bar", style: `width: ${40 * agent.delay / longest}px`})] : [];
  const exact = view.answer[0]?.reference != null;
  fillTable("agents", [
    ["agent", agent => agent.name, text],
    ["state", agent => [dot(colour(agent.state)), agent.state], text],
    ["round", agent => whole(agent.round)],
    [exact ? "error" : "from mean", agent => tiny(agent.distance)],
    ["holds up", agent => [...bar(agent), agent.delay >= 5e-4 ? duration(agent.delay) : "–"],
      {title: "How much longer its neighbours have waited for it than it has for them"}],
    ["computing", agent => agent.busy ? duration(agent.busy) : "–"],
    ["sent", agent => size(agent.bytes)],
    ["resent", agent => whole(agent.resends)],
    ["rejected", agent => whole(agent.rejected)],
  ], view.agents, agent => ({class: agent.slow ? "slow" : GONE.includes(agent.state) ? "gone" : null, title: agent.message || null}));
  fillTable("events", [
    ["event", event => [dot(Object.hasOwn(EVENTS, event.kind) ? EVENTS[event.kind] : event.mark ? GREY : colour(event.kind)), event.text], text],
    ["round", event => whole(event.round)], ["time", event => duration(event.seconds)],
  ], view.events.toReversed());
  byId("variables-about").textContent =
    view.answer.length && view.dimension > view.answer.length ? `the first ${view.answer.length}` : "";
  fillTable("variables", [
    ["name", row => row.name, text], ["agents' mean", row => precise(row.mean)], ["spread", row => tiny(row.spread)],
    ...exact ? [["optimum", row => precise(row.reference)]] : [],
  ], view.answer);
}

let current = JSON.parse(byId("state").textContent), replay = null;
const live = current === null;

function draw() {
  if (!current) return;
  drawHeader(current, live);
  for (const part of [drawGraph, drawMap, drawCurves, drawTables]) part(current);
}

function showFrame(frame) {
  const rounds = current.map?.rounds ?? [];
  pinned = frame < rounds.length - 1 ? rounds[frame] : null;
  if (pinned === null) clearInterval(replay);
  drawMap(current);
}

async function follow(before) {
  let text = null;
  try {
    const response = await fetch("state.json");
    if (response.ok) text = await response.text();
  } catch {
    // The monitor has gone. It may come back.
  }
  const started = performance.now();
  if (text === null) {
    byId("message").hidden = false;
    byId("message").textContent = "The monitor does not answer. This is the last that it showed.";
  } else if (text !== before) {
    current = JSON.parse(text);
    draw();
  }
  // A slow machine redraws less often, and stays free for the agents.
  setTimeout(follow, text === null ? 2000 : Math.min(2000, 400 + performance.now() - started), text);
}

byId("axis").addEventListener("change", draw);
addEventListener("resize", () => current && drawGraph(current));
byId("frame").addEventListener("input", event => {
  clearInterval(replay);
  showFrame(Number(event.target.value));
});
byId("play").addEventListener("click", () => {
  let frame = 0;
  clearInterval(replay);
  replay = setInterval(() => showFrame(frame++), 120);
});
if (live) follow(null); else draw();

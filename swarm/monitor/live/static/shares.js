"use strict";
// Who has what: the tasks of an assignment, or the totals of an allocation.

function taskCard({name, robots}) {
  const present = robots.filter(robot => robot.present), gone = robots.filter(robot => !robot.present);
  const kind = present.length > 1 ? "twice" : !present.length ? "undone" : gone.length ? "taken-over" : "done";
  return html("div", {class: `task ${kind}`, title: name},
    html("h3", {}, name),
    html("p", {class: "robot"}, ...present.length ? present.flatMap(robot => [dot(robot.colour), `${robot.name} `]) : ["nobody"]),
    ...present.length > 1 ? [html("small", {}, "taken twice: the swarm is split")] : [],
    ...gone.map(robot => html("small", {}, `was ${robot.name}'s (${robot.state})`)));
}

// The agents' parts are stacked from zero, to the right if positive. A tick stands at the total's limit.
function totalBar({name, limit, amount, used, price, uses}) {
  const side = sign => sum(uses.map(use => Math.max(0, sign * use.part)));
  const low = Math.min(-side(-1), amount ?? 0), span = Math.max(side(1), amount ?? 0) - low || 1;
  const percent = value => `${100 * value / span}%`, ends = {right: 0, left: 0};
  const parts = uses.map(({name, colour, part}) => {
    const start = part > 0 ? (ends.right += part) - part : ends.left += part;
    return html("span", {title: `${name}: ${precise(part, 5)}`,
      style: `left: ${percent(start - low)}; width: ${percent(Math.abs(part))}; background: ${colour}`},
    Math.abs(part) / span > 0.05 ? name : "");
  });
  return html("div", {class: "total"},
    html("h3", {}, name, html("small", {}, `${precise(used, 5)} of ${limit} ${precise(amount, 5)} · price ${precise(price, 4)}`)),
    html("div", {class: "stack"}, ...parts, html("span", {class: "limit", style: `left: ${percent((amount ?? 0) - low)}`})));
}

function drawShares({shares, status}) {
  if (!shares) return;
  const {tasks, totals} = shares, known = (tasks ?? totals).length, deciding = ["running", "waiting"].includes(status);
  byId("shares-about").textContent = !known ? "no decision yet" : deciding ? "the last decision; the agents are deciding again" :
    tasks ? `${whole(shares.done)} of ${count(shares.count, "task")} taken` : "a price is what one more unit would add to the cost";
  byId("shares").replaceChildren(...tasks ? [
    html("div", {class: `tasks ${tasks.length > 28 ? "crowded" : tasks.length > 12 ? "many" : ""}`}, ...tasks.map(taskCard)),
    ...shares.idle.length ? [html("p", {id: "idle"}, `With no task: ${shares.idle.join(", ")}`)] : [],
  ] : totals.map(totalBar));
}

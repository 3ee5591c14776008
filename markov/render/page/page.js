"use strict";
// The engine computed every number. Where it gave the matrix of one frame, this only multiplies by it.
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const all = (selector) => [...document.querySelectorAll(selector)];
const count = data.names.length, last = data.times.length - 1, end = data.times[last];
const names = data.hasRest ? [...data.names, "others"] : data.names;
const slider = byId("time"), flows = all(".flow"), moves = all(".flow:not(.loop)"), nodes = all(".state");
const flowOf = (edge, p) => p[edge.dataset.from] * edge.dataset.weight;
const short = (number) => String(Number(number.toPrecision(4)));
let start, frames, limit, tallest, darkest, widest, pathNumber = 0, timer = null;

function add(parent, tag, attributes = {}, text = "") {
  const child = parent.appendChild(document.createElementNS(parent.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  child.textContent = text;
  return child;
}

const rows = names.map((name, state) => {
  const row = add(byId("distribution"), "tr"), head = add(row, "th", { scope: "row" });
  if (state < count) add(head, "button", { type: "button", "data-state": state, title: `Start in ${name}` }, name);
  else head.textContent = name;
  const track = add(row, "td", { class: "track" });
  const [bar, mark] = ["bar", "mark"].map((kind) => add(track, "div", { class: kind }));
  return { bar, mark, now: add(row, "td", { class: "now" }), limit: add(row, "td", { class: "limit" }) };
});

function framesFrom(origin) {
  if (data.frames) return data.frames[origin];
  const found = [origin < count ? names.map((_, state) => Number(state === origin)) : data.initial];
  while (found.length <= last) {
    const next = names.map(() => 0);
    found.at(-1).forEach((p, from) => data.step[from].forEach(([to, share]) => (next[to] += p * share)));
    found.push(next);
  }
  return found;
}

function choose(origin) {
  start = origin;
  frames = framesFrom(origin);
  limit = data.limits && data.limits[data.limits.length > 1 ? origin : 0];
  // The scales suit the later frames: the first few hold nearly all the mass in one state.
  const later = frames.slice(Math.min(last, Math.ceil(last / 10)));
  tallest = Math.max(...later.map((p) => Math.max(...p)), ...(limit || []));
  // And what has been absorbed, or only stays put, must not drown what still moves.
  const passing = Math.max(...later.map((p) => Math.max(...p.map((value, state) => (limit?.[state] ? 0 : value)))));
  darkest = passing > tallest / 100 ? passing : tallest;
  widest = Math.max(...later.map((p) => Math.max(0, ...moves.map((edge) => flowOf(edge, p)))));
  for (const button of all("[data-state]")) button.setAttribute("aria-pressed", button.dataset.state == origin);
  byId("origin").textContent = origin < count ? `Started in ${names[origin]}.` : "Started from a distribution.";
  drawAxes();
  show();
}

const path = () => data.paths[start][pathNumber % data.paths[start].length];
let x, y;

function drawAxes() {
  const { states } = path(), low = count > 12 ? Math.min(...states) : 0;
  const high = count > 12 ? Math.max(...states, low + 1) : Math.max(count - 1, ...states, 1);
  const left = 14 + 7 * Math.min(12, Math.max(...names.slice(low, high + 1).map((name) => name.length)));
  x = (time) => left + ((388 - left) * time) / end;
  y = (state) => 195 - (185 * (state - low)) / (high - low);
  const axes = byId("axes");
  axes.replaceChildren();
  for (let state = low; state <= Math.min(high, names.length - 1); state += Math.ceil((high - low + 1) / 13)) {
    add(axes, "line", { x1: left, x2: 388, y1: y(state), y2: y(state) });
    add(axes, "text", { x: left - 8, y: y(state), "text-anchor": "end" }, names[state].slice(0, 12));
  }
  for (const [time, anchor] of [[0, "start"], [end, "end"]]) add(axes, "text", { x: x(time), y: 215, "text-anchor": anchor }, short(time));
  add(axes, "text", { x: x(end / 2), y: 215, "text-anchor": "middle" }, data.clock);
  byId("to-come").setAttribute("points", corners(end).join(" "));
}

function corners(until) {
  const { times, states, stop } = path(), points = [];
  until = Math.min(until, stop);
  for (let k = 0; k < times.length && times[k] <= until; k++) {
    points.push([x(times[k]), y(states[k])], [x(Math.min(times[k + 1] ?? until, until)), y(states[k])]);
  }
  return points;
}

function showNumber(cell, value) {
  cell.textContent = value.toFixed(4);
  cell.dataset.value = value;
}

function show() {
  const time = data.times[slider.value], p = frames[slider.value], scale = Math.max(tallest, ...p);
  byId("clock").textContent = `${data.clock} ${short(time)}`;
  slider.setAttribute("aria-valuetext", byId("clock").textContent);
  rows.forEach((row, state) => {
    showNumber(row.now, p[state]);
    row.bar.style.width = `${(100 * p[state]) / scale}%`;
    row.mark.hidden = !limit;
    if (!limit) return;
    showNumber(row.limit, limit[state]);
    row.mark.style.left = `calc(3px + (100% - 8px) * ${limit[state] / scale})`;
  });
  const distance = limit && p.reduce((sum, value, state) => sum + Math.abs(value - limit[state]), 0) / 2;
  byId("distance").textContent = limit
    ? `The marks show the ${data.limitName}. The bars are ${distance.toFixed(4)} from it, in total variation.`
    : "There is no limit to show.";
  for (const edge of flows) edge.style.strokeWidth = Math.min(10, 9 * Math.sqrt(flowOf(edge, p) / (widest || 1)));
  const points = corners(time), isKnown = time <= path().stop, here = path().states[points.length / 2 - 1];
  for (const node of nodes) {
    const depth = Math.sqrt(Math.min(1, p[node.dataset.state] / darkest));
    node.querySelector(".body").style.fill = `hsl(208 70% ${100 - 40 * depth}%)`;
    node.classList.toggle("here", isKnown && node.dataset.state == here);
  }
  byId("so-far").setAttribute("points", points.join(" "));
  ["cx", "cy"].forEach((name, axis) => byId("walker").setAttribute(name, points.at(-1)[axis]));
  byId("whereabouts").textContent = isKnown
    ? `It is in ${here < count ? names[here] : "one of the others"}${all(".here").length ? ", which has the ring" : ""}.`
    : `It was followed only until ${short(path().stop)}.`;
}

function play(on) {
  clearInterval(timer);
  timer = null;
  byId("play").textContent = on ? "Pause" : "Play";
  document.body.classList.toggle("playing", on);
  if (!on) return;
  if (slider.value == last) slider.value = 0;
  show();
  // A run takes about ten seconds, or less if it has few steps.
  timer = setInterval(() => (slider.value == last ? play(false) : (slider.stepUp(), show())), Math.min(700, 10000 / last));
}

slider.max = last;
slider.addEventListener("input", show);
byId("limit-name").textContent = data.limits ? data.limitName.split(" ")[0] : "";
byId("play").addEventListener("click", () => play(timer === null));
byId("another").addEventListener("click", () => (pathNumber++, drawAxes(), show()));
byId("another").hidden = data.paths[0].length < 2;
for (const button of all("[data-state]")) button.addEventListener("click", () => choose(Number(button.dataset.state)));
for (const node of nodes) {
  node.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    choose(Number(node.dataset.state));
  });
}
choose(data.start);

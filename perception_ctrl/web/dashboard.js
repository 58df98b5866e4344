// The live page: asks for what is new, draws it, and passes clicks on as commands.
"use strict";

const SHOWN = 15, PERIOD = 100, SILENT = 2;  // s shown, ms between two looks, s with no estimate
const MAP_AXES = ["east", "north", "up"], BODY_AXES = ["roll", "pitch", "yaw"], DEGREES = 180 / Math.PI;
const LOOPS = {
  position: ["Position", "m", MAP_AXES, 1, 0.1], velocity: ["Velocity", "m/s", MAP_AXES, 1, 0.2],
  attitude: ["Attitude", "degrees", BODY_AXES, DEGREES, 4], rate: ["Rates", "degrees/s", BODY_AXES, DEGREES, 10],
};
const byId = id => document.getElementById(id);
const live = (id, chart) => byId(id).plot = new Plot(byId(id), {live: true, span: [-SHOWN, 0], ...chart});
const fixed = (value, digits, unit = "") => value === null ? "–" : value.toFixed(digits) + unit;
const numbers = values => values.map(value => value ?? NaN);
const last = {};
let recent = {time: []}, heardAt = -Infinity, drawnFrom = null;

// Do something only when its input has changed, so that typing and selecting are not disturbed.
function onChange(name, value, act) {
  const text = JSON.stringify(value);
  if (text !== last[name]) act(value);
  last[name] = text;
}

function fill(id, rows, heads) {
  onChange(id, rows, () => byId(id).replaceChildren(
    ...(heads && rows.length ? [element("tr", {}, ...heads.map(head => element("th", {}, head)))] : []),
    ...rows.map(({cells, kind = "", colour}) => {
      const row = element("tr", {className: kind}, ...cells.map(cell => element("td", {}, cell)));
      if (colour) row.firstChild.style.cssText = `border-left: 10px solid ${colour}; padding-left: 6px`;
      return row;
    })));
}

async function command(name, argument, beside) {
  beside.textContent = "";
  const answer = await fetch("command", {method: "POST", body: JSON.stringify([name, argument])}).catch(() => null);
  beside.textContent = answer ? await answer.text() : "the page's server has ended";
  beside.className = answer?.ok ? "" : "refusal";
  return answer?.ok;
}

function gainRows({name, value, unit, about}) {
  const beside = element("td", {colSpan: 3, className: "refusal", id: `${name}-said`});
  const inputs = [value].flat().map(() => element("input", {title: about, name, inputMode: "decimal"}));
  const set = async values => {
    if (!await command("set", `${name}=${values.join(",")}`, beside)) delete last[name];  // show the old value
  };
  for (const input of inputs) input.onchange = () => set(inputs.map(each => each.value));
  const scale = (label, factor) => element("button", {
    name: `${name}${label}`, onclick: () => set(inputs.map(each => +(each.value * factor).toPrecision(4))),
  }, label);
  return [
    element("tr", {title: `${about} ${unit}`}, element("td", {}, name.split(".").pop()),
            element("td", {}, ...inputs), element("td", {}, scale("½", 0.5), scale("−", 0.8), scale("+", 1.25))),
    element("tr", {}, beside),
  ];
}

function showTuning({gains, margins, needed, pace}) {
  if (!byId("gains").rows.length) byId("gains").append(...gains.flatMap(gainRows));
  for (const {name, value} of gains) onChange(name, value, () => {
    document.getElementsByName(name).forEach((input, at) => { input.value = +[value].flat()[at].toPrecision(6); });
  });
  byId("pace").textContent = pace === 1 ? "" : `flown at ${Math.round(100 * pace)}% of their pace`;
  fill("margins", margins.map(({loop, spare, crossover}) => ({
    cells: [loop, fixed(spare && 1e3 * spare, 0, " ms"), fixed(crossover, 2, " Hz")], kind: spare < 2 * needed ? "warning" : "",
  })), ["Loop", "Delay to spare", "Crossover"]);
}

function showStep({axis, steps}) {
  const labels = ["before", "last"].slice(-steps.length);
  onChange("stepped", [axis, labels], () => {
    byId("step").plot?.shown.then(view => { view.remove(); view.model.document?.clear(); });
    live("step", {title: `Steps in ${axis}`, x: "time (s)", limits: [1], span: [-0.2, ["roll", "pitch"].includes(axis) ? 0.7 : 6],
                  lines: labels.map(label => ({label, colour: label === "last" ? 0 : 1}))});
  });
  byId("step").plot.lines = steps.map(step => ({x: step.time, y: step.response}));
  byId("step").plot.draw();
  fill("responses", steps.map(({rise, overshoot, gains}, at) => ({cells: [
    labels[at], fixed(rise, 2, " s"), fixed(100 * overshoot, 0, "%"),
    Object.entries(gains).map(([name, value]) => `${name.split(".").pop()} ${value}`).join("; "),
  ]})), ["", "Rise, 10 to 90%", "Overshoot", "With"]);
}

function remember({time, held_back, ...signals}) {
  if (time[0] <= recent.time.at(-1)) recent = {time: []};
  const before = recent.time.length;
  recent.time.push(...time);
  const old = firstFrom(recent.time, recent.time.at(-1) - SHOWN);
  recent.time.splice(0, old);
  for (const name of new Set([...Object.keys(signals), ...Object.keys(recent)])) {
    if (name === "time") continue;
    recent[name] ??= signals[name].map(() => Array(before).fill(NaN));
    recent[name].forEach((axis, at) => {
      axis.push(...numbers(signals[name]?.[at] ?? time.map(() => null)));
      axis.splice(0, old);
    });
  }
}

function draw(id, lines) {
  const {top, bottom} = byId(id).getBoundingClientRect();
  if (bottom < 0 || top > innerHeight) return;
  byId(id).plot.lines = lines;
  byId(id).plot.draw();
}

function showSignals({path, tuning}) {
  const now = recent.time.at(-1), x = recent.time.map(time => time - now);
  const scaled = (name, factor, count) => Array.from({length: count}, (_, at) =>
    recent[name] ? {x, y: recent[name][at].map(value => value * factor)} : {x: [], y: []});
  for (const [name, [, , , factor]] of Object.entries(LOOPS)) {
    draw(name, [...scaled(name, factor, 3), ...scaled(`${name}_setpoint`, factor, 3)]);
  }
  const count = recent.rotors?.length;
  onChange("rotors", count ?? 0, () => live("rotors", count
    ? {title: "Rotors", unit: "% of full thrust", least: 10, lines: recent.rotors.map((_, at) => ({label: `${at + 1}`, colour: at}))}
    : {title: "Thrust", unit: "N", least: 1, lines: [{colour: 0}]}));
  draw("rotors", count ? scaled("rotors", 100, count) : scaled("thrust", 1, 1));
  if (!recent.position || !tuning) return;
  // The map is of the room, or of the path: a fence that is far away would leave a dot.
  const pair = ([east = [], north = []]) => ({x: east.slice(), y: north.slice()});
  const [flown, planned, fence] = [recent.position, path, tuning.fence].map(pair);
  const framed = [flown, planned, ...(tuning.room ? [fence] : [])];
  byId("map").plot.frame(extent(framed.map(line => line.x)), extent(framed.map(line => line.y)));
  draw("map", [planned, flown, fence]);
}

function show(state) {
  if (state.signals.time.length) {
    // How old the picture is just before it is replaced, which is the most that it lags.
    if (drawnFrom) requestAnimationFrame((from => () => {
      byId("lag").textContent = `lags ${(Date.now() / 1e3 - from).toFixed(2)} s`;
    })(drawnFrom));
    heardAt = performance.now();
    remember(state.signals);
    showSignals(state);
    drawnFrom = state.sent_at - state.signals.held_back;
  }
  const silent = performance.now() - heardAt > 1e3 * SILENT;
  document.title = `${state.phase} ${state.namespace}`;
  document.body.classList.toggle("stale", silent);
  Object.assign(byId("phase"), {textContent: state.phase.replace("_", " ") || "no flight", className: silent ? "lost" : state.phase});
  const reasons = [silent && "No estimate is arriving.", state.awaited && `Not ready: waiting for ${state.awaited}.`];
  byId("why").textContent = reasons.filter(Boolean).join(" ");
  const {order} = state;
  byId("order").textContent = order ? `${order.name}: ${order.status}${order.cause && `, since ${order.cause}`}` : "";
  fill("sensors", state.sensors.map(({name, look: [word, colour], ratio, delay}) => (
    {cells: [name, word, fixed(ratio, 1), fixed(delay && Math.max(delay, 0), 2, " s")], colour})), ["Source", "Status", "Test ratio", "Delay"]);
  fill("events", state.events.reverse().map(({level, text}) => ({cells: [text], kind: {30: "warning", 40: "error"}[level]})));
  if (state.tuning) showTuning(state.tuning);
  if (state.step) onChange("response", state.step, showStep);
}

async function follow() {
  const began = performance.now();
  const state = await fetch(`state?since=${recent.time.at(-1) ?? ""}`).then(answer => answer.json()).catch(() => null);
  setTimeout(follow, state ? began + PERIOD - performance.now() : 1e3);
  if (state) return show(state);
  document.body.classList.add("stale");
  Object.assign(byId("phase"), {textContent: "not connected", className: "lost"});
  byId("why").textContent = "The page's server has ended. A new one has a new address.";
}

for (const [name, [title, unit, axes, , least]] of Object.entries(LOOPS)) {
  const lines = [...axes.map((label, colour) => ({label, colour})), ...axes.map((_, colour) => ({colour, dashed: true}))];
  live(name, {title, unit, least, lines});
}
live("map", {title: "From above", unit: "north (m)", x: "east (m)", map: true,
             lines: [{label: "mission", colour: 1, dashed: true}, {label: "flown", colour: 0}, {label: "fence", colour: 3}]});
for (const button of byId("orders").children) button.onclick = () => command(button.dataset.command, "", byId("said"));
byId("steps").append(...["x", "y", "z", "roll", "pitch", "yaw"].map(axis =>
  element("button", {onclick: () => command("step", axis, byId("step-said"))}, axis)));
byId("other").onsubmit = event => {
  event.preventDefault();
  command("set", event.target[0].value, event.target.lastElementChild);
};
follow();

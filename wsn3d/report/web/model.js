// What every view shares: the data, what the reader has chosen, and the ways to put a value into words.
// The scripts of this folder are joined into one, in the order that page.py gives.

const $ = (id) => document.getElementById(id);
const given = JSON.parse($("data").textContent);
const site = given.site;
const nodeCount = site.battery_j.length;
const nodes = range(nodeCount);
const batteryNodes = nodes.filter((node) => !site.on_mains[node]);
const sinks = range(site.ids.length).slice(nodeCount);
const pointOf = new Map(site.ids.map((id, point) => [id, point]));
const STATES = { s: "sensing", r: "relaying", z: "sleeping", d: "dead", q: "silent" };

let life = null; // see scene.py
const chosen = { frame: 0, node: null, link: null, marked: [], follows: given.life === null };

function range(count) {
  return Array.from({ length: count }, (_, index) => index);
}

function unpack(text, Kind) {
  const bytes = atob(text);
  const buffer = new Uint8Array(bytes.length);
  for (let index = 0; index < bytes.length; index++) buffer[index] = bytes.charCodeAt(index);
  return new Kind(buffer.buffer);
}

const links = Object.fromEntries(Object.entries(site.links).map(([key, text]) => [key, unpack(text, Float32Array)]));

function takeLife(record) {
  const frames = record.frames;
  frames.battery = unpack(frames.battery, Float32Array);
  frames.values = new Map(Object.entries(frames.values).map(([name, text]) => [name, unpack(text, Float32Array)]));
  life = record;
}

const lastFrame = () => life.frames.round.length - 1;
const stateOf = (node) => STATES[life.frames.states[chosen.frame][node]];
const percentOf = (node, frame = chosen.frame) => life.frames.battery[frame * nodeCount + node];
const topOf = (point) => site.ground_m[point] + site.antenna_m[point];

function frameAt(round) {
  const frame = life.frames.round.findIndex((each) => each >= round);
  return frame < 0 ? lastFrame() : frame;
}

/** The chosen round's hops, in the order of their slots. */
function hops() {
  const plan = life.plans[life.frames.plan[chosen.frame]];
  if (!plan.list) {
    const flat = unpack(plan.hops, Uint16Array);
    plan.list = range(flat.length / 5).map((row) => {
      const [from, to, packets, slot, slots] = flat.subarray(5 * row, 5 * row + 5);
      return { from, to, packets, start_s: (slot * plan.slot_ms) / 1000, length_s: (slots * plan.slot_ms) / 1000 };
    });
  }
  return plan.list;
}

/** The link that was clicked; else the chosen node's, or the busiest of the round. */
function shownLink() {
  if (chosen.link) return chosen.link;
  const own = hops().filter((hop) => hop.from === chosen.node);
  const busiest = (own.length ? own : hops()).reduce((best, hop) => (best?.packets >= hop.packets ? best : hop), null);
  if (busiest) return [busiest.from, busiest.to];
  const some = links.b.findIndex((point) => point >= nodeCount);
  return some < 0 ? null : [links.a[some], links.b[some]];
}

// Words.

const whole = (value) => Math.round(value).toLocaleString("en");
const digits = (value, count = 3) => value.toLocaleString("en", { maximumSignificantDigits: count });
const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
const percent = (value) =>
  `${(value > 0 && value < 9.95) || (value > 99 && value < 99.95) ? value.toFixed(1) : whole(value)}%`;
const utc = (time) => new Date(time).toISOString().slice(0, 16).replace("T", " ");
const withUnit = (value, unit) => `${digits(value, 4)} ${unit}`.trim();

function joules(value) {
  const [unit, size] = [
    ["MJ", 1e6],
    ["kJ", 1e3],
    ["J", 1],
  ].find(([, size]) => value >= size) ?? ["mJ", 1e-3];
  return `${digits(Math.round((100 * value) / size) / 100)} ${unit}`;
}

function unitOf(seconds) {
  return (
    [
      ["days", 86400],
      ["hours", 3600],
      ["minutes", 60],
    ].find(([, size]) => seconds >= 2 * size) ?? ["seconds", 1]
  );
}

function span(seconds) {
  const [unit, size] = unitOf(seconds);
  return `${size < 3600 || seconds / size >= 100 ? whole(seconds / size) : (seconds / size).toFixed(1)} ${unit}`;
}

/** The largest of 1, 2, 5, 10, 20, ... that is not above a value. */
function roundStep(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [5, 2, 1].find((step) => step * power <= value * 1.000001);
}

// The page. Strings become text nodes here, and Plotly, which reads a little HTML, gets them through plain().

function make(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

const say = (id, text) => ($(id).textContent = text);
const plain = (text) => text.replace(/[&<>]/g, (mark) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;" })[mark]);
const shortName = (point, most = 14) => {
  const letters = [...site.ids[point]];
  return plain(letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : site.ids[point]);
};
const pageStyle = getComputedStyle(document.body);
const colour = (name) => pageStyle.getPropertyValue(`--${name}`).trim();
const faded = (name, opacity) => `rgba(${rgb(name).join(",")},${opacity})`;
const rgb = (name) => [1, 3, 5].map((at) => parseInt(colour(name).slice(at, at + 2), 16));
const isPressed = (id) => $(id).getAttribute("aria-pressed") === "true";
const press = (id, isOn) => $(id).setAttribute("aria-pressed", isOn);

const drawn = new Map(); // by plot: all that went into it

/** Most steps of the slider stay on one plan, and leave a profile or a timetable as it is. */
function plotIfChanged(id, traces, layout) {
  const inputs = JSON.stringify([traces, layout, $(id).clientWidth, $(id).clientHeight, colour("ink")]);
  if (drawn.get(id) !== inputs) plot(id, traces, layout);
  drawn.set(id, inputs);
}

function plot(id, traces, layout) {
  const axis = { gridcolor: colour("grid"), linecolor: colour("rule"), zeroline: false, fixedrange: true };
  const font = { family: pageStyle.fontFamily, size: 11.5, color: colour("quiet") };
  const styled = {
    width: $(id).clientWidth,
    height: $(id).clientHeight,
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font,
    showlegend: false,
    dragmode: false,
    hovermode: "closest",
    hoverlabel: {
      bgcolor: colour("card"),
      bordercolor: colour("rule"),
      font: { ...font, size: 13, color: colour("ink") },
    },
    ...layout,
    xaxis: { ...axis, ...layout.xaxis },
    yaxis: { ...axis, ...layout.yaxis },
  };
  return Plotly.react(id, traces, styled, {
    displayModeBar: false,
    doubleClick: false,
    showTips: false,
    typesetMath: false,
  });
}

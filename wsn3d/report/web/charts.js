// The life against time, and one round's timetable.

const MARGIN = { l: 48, r: 14, t: 12, b: 40 };
const TIMELINES = ["batteries", "readings", "values"];
const NAME_PIXELS = 12; // the height of a name in the timetable

const frameRange = () => range(lastFrame() + 1);
const lengthOfLife_s = () => life.frames.elapsed_s.at(-1) || site.round_s;
const isDated = () => life.status !== null && !life.status.emulated && life.start_ms !== null;

/** A real network is drawn against the calendar, and any other against the time since round 0. */
function timeAxis() {
  const [unit, size] = unitOf(lengthOfLife_s());
  const at = (seconds) =>
    isDated() ? new Date(life.start_ms + 1000 * seconds).toISOString().slice(0, -1) : seconds / size;
  const title = { text: isDated() ? "UTC" : `${unit} since round 0`, standoff: 6, font: { size: 11.5 } };
  const xaxis = {
    type: isDated() ? "date" : "linear",
    range: [at(0), at(lengthOfLife_s())],
    showgrid: false,
    showline: true,
    tickangle: 0,
    nticks: Math.floor($("batteries").clientWidth / (isDated() ? 100 : 65)),
  };
  return { x: life.frames.elapsed_s.map(at), xaxis: isDated() ? xaxis : { ...xaxis, title } };
}

function plotTimeline(id, traces, yaxis, layout = {}) {
  const { x, xaxis } = timeAxis();
  const hasEnded = life.verdict.is_over && life.met_end <= life.frames.round.at(-1);
  const end = { type: "rect", yref: "paper", x0: x[frameAt(life.met_end)], x1: x.at(-1), y0: 0, y1: 1, layer: "below" };
  const shapes = hasEnded ? [{ ...end, fillcolor: faded("quiet", 0.1), line: { width: 0 } }] : [];
  return plot(
    id,
    traces.map((trace) => ({ x, mode: "lines", ...trace })),
    { margin: MARGIN, xaxis, yaxis, shapes, ...layout },
  );
}

function placeCursors() {
  const share = life.frames.elapsed_s[chosen.frame] / lengthOfLife_s();
  for (const id of TIMELINES) {
    $(id).nextElementSibling.style.left = `calc(${MARGIN.l}px + (100% - ${MARGIN.l + MARGIN.r}px) * ${share})`;
  }
}

function frameUnder(event, id) {
  const box = $(id).getBoundingClientRect();
  const seconds = ((event.clientX - box.left - MARGIN.l) / (box.width - MARGIN.l - MARGIN.r)) * lengthOfLife_s();
  const off = life.frames.elapsed_s.map((each) => Math.abs(each - seconds));
  return off.indexOf(Math.min(...off));
}

const chosenNodes = () => (chosen.node !== null && chosen.node < nodeCount ? [chosen.node] : []);
const median = (sorted) => (sorted[sorted.length >> 1] + sorted[(sorted.length - 1) >> 1]) / 2;

function drawBatteries() {
  const { x } = timeAxis(),
    frames = frameRange();
  // Many nodes go into one trace: Plotly's cost is mostly by the trace.
  const lines = (name, group, color, width) => ({
    name,
    x: group.flatMap(() => [...x, null]),
    line: { color, width },
    y: group.flatMap((node) => [...frames.map((frame) => percentOf(node, frame)), null]),
    text: group.flatMap((node) => Array(x.length + 1).fill(plain(site.ids[node]))),
    hovertemplate: "<b>%{text}</b> %{y:.4~r}%<extra></extra>",
  });
  const blamed = new Set(batteryNodes.filter((node) => life.verdict.nodes.includes(node)));
  const picked = chosenNodes().filter((node) => !site.on_mains[node]);
  const thinned = (name, count) => faded(name, Math.min(Math.max(3 / Math.sqrt(count), 0.15), 0.9));
  const lowest = life.frames.battery.reduce((low, value) => Math.min(low, value));
  const floor = lowest > 60 ? lowest - 0.1 * (100 - lowest) - 1e-4 : -2;
  const notes = [batteryNodes.length < nodeCount ? "Nodes on mains have no line." : "A line for each node."];
  if (blamed.size) notes.push(`Orange: those that ${life.verdict.is_over ? "end" : "limit"} the life.`);
  if (picked.length) notes.push(`Purple: ${site.ids[chosen.node]}.`);
  say("batteries-note", notes.join(" "));
  return plotTimeline(
    "batteries",
    [
      lines(
        "others",
        batteryNodes.filter((node) => !blamed.has(node)),
        thinned("sensing", nodeCount - blamed.size),
        1.1,
      ),
      lines("blamed", [...blamed], thinned("relaying", blamed.size), 1.1),
      lines("chosen", picked, colour("chosen"), 2.6),
    ],
    { range: [floor, 100 + 0.02 * (100 - floor)], ticksuffix: "%" },
  );
}

function drawReadings() {
  const { fewest, mean, wanted, round } = life.frames;
  const names = site.k === null ? ["all sinks"] : sinks.map((sink) => shortName(sink));
  const hues = ["sensing", "relaying", "good", "chosen", "contour", "silent"];
  const step = round[1] - round[0] || 1;
  const hover = (name) => ({
    text: round.map((each) => `${name}, round ${whole(each)}`),
    hovertemplate: "%{text}: <b>%{y}</b><extra></extra>",
  });
  const traces = fewest.map((y, sink) => ({
    name: names[sink],
    y,
    ...hover(names[sink]),
    customdata: mean[sink],
    // Sinks that all get K would hide each other, so each line is thinner than the last.
    line: {
      color: colour(hues[sink % hues.length]),
      width: 2 + 1.6 * Math.max(Math.min(fewest.length, 4) - 1 - sink, 0),
      shape: "hv",
    },
    ...(fewest.length === 1 && { fill: "tozeroy", fillcolor: faded("sensing", 0.1) }),
    ...(step > 1 && { hovertemplate: "%{text} on: at least <b>%{y}</b>, mean %{customdata}<extra></extra>" }),
  }));
  traces.push({
    name: "K",
    y: wanted,
    ...hover("K"),
    line: { color: colour("ink"), width: 1.2, dash: "4px,4px", shape: "hv" },
  });
  const asked =
    site.k === null
      ? "K is every sensor that can report."
      : `K is ${whole(site.k)}${sinks.length > 1 ? " for each sink" : ""}.`;
  say(
    "readings-note",
    `${asked} ${step > 1 ? `The fewest readings in each ${whole(step)} rounds.` : "Readings in each round."}`,
  );
  const most = extent([...fewest.flat(), ...wanted, 1])[1];
  return plotTimeline(
    "readings",
    traces,
    { range: [0, 1.22 * most], tickformat: ",d", ...(most < 6 && { dtick: 1 }) },
    {
      showlegend: true,
      legend: { orientation: "h", x: 1, xanchor: "right", y: 1.04, yanchor: "top", bgcolor: "rgba(0,0,0,0)" },
    },
  );
}

function drawValues() {
  const [name, unit] = site.sensors[$("sensor").selectedIndex];
  const values = life.frames.values.get(name);
  if (!values) return;
  const rows = frameRange().map((frame) => values.subarray(frame * nodeCount, (frame + 1) * nodeCount));
  const sorted = rows.map((row) => row.filter(Number.isFinite).sort());
  const series = (find) => sorted.map((row) => (row.length ? find(row) : null));
  const hover = (label) => ({
    name: label,
    text: rows.map(() => `${plain(unit)}, ${label}`),
    hovertemplate: "<b>%{y:.4~r}</b> %{text}<extra></extra>",
  });
  const band = {
    type: "bar",
    base: series((row) => row[0]),
    y: series((row) => row.at(-1) - row[0]),
    hoverinfo: "skip",
  };
  const own = chosenNodes().map((node) => ({
    ...hover(shortName(node)),
    y: rows.map((row) => row[node]),
    mode: "lines+markers",
    marker: { size: 3 },
    line: { color: colour("chosen"), width: 2 },
  }));
  const step_s = life.frames.elapsed_s[1] || site.round_s;
  const width = isDated() ? 1000 * step_s : step_s / unitOf(lengthOfLife_s())[1];
  say(
    "values-note",
    `The median and range of “${name}”${unit && ` (${unit})`} over the nodes that sensed.${own.length ? ` Purple: ${site.ids[chosen.node]}.` : ""}`,
  );
  const [low, high] = extent(sorted.flatMap((row) => (row.length ? [row[0], row.at(-1)] : [])));
  const pad = 0.08 * (high - low) || 1;
  return plotTimeline(
    "values",
    [
      { ...band, name: "range", width, marker: { color: faded("sensing", 0.16) } },
      { ...hover("median"), y: series(median), line: { color: colour("sensing"), width: 2 } },
      ...own,
    ],
    { range: low <= high ? [low - pad, high + pad] : [0, 1] },
    { bargap: 0 },
  );
}

function drawTimetable() {
  const list = hops();
  const sends = new Map(list.map((hop) => [hop.from, hop.start_s])); // its last slot
  const points = [...[...sends.keys()].sort((a, b) => sends.get(a) - sends.get(b)), ...sinks];
  const rowOf = new Map(points.map((point, row) => [point, row]));
  const bars = (name, color, listed, end) => ({
    name,
    type: "bar",
    orientation: "h",
    width: points.length > 60 ? Math.max(1, points.length / 150) : 0.8,
    y: listed.map((hop) => rowOf.get(hop[end])),
    base: listed.map((hop) => hop.start_s),
    x: listed.map((hop) => hop.length_s),
    marker: { color: listed.map((hop) => (hop[end] === chosen.node ? colour("chosen") : color)) },
    customdata: listed.map((hop) => [hop.from, hop.to]),
    hoverinfo: "text",
    hovertext: listed.map(
      (hop) =>
        `<b>${plain(site.ids[hop.from])} → ${plain(site.ids[hop.to])}</b><br>${counted(hop.packets, "reading")} at ${digits(hop.start_s)} s`,
    ),
  });
  const end_s = extent(list.map((hop) => hop.start_s + hop.length_s))[1];
  const every = Math.ceil((points.length * NAME_PIXELS) / ($("timetable").clientHeight - MARGIN.t - MARGIN.b));
  const named = range(points.length).filter((row) => (points.length - 1 - row) % every === 0);
  say("timetable-title", `Timetable of round ${whole(life.frames.round[chosen.frame])}`);
  say(
    "timetable-note",
    list.length
      ? `${counted(list.length, "transmission")} within ${digits(end_s)} s. A row for each node: blue sends, orange listens.`
      : "No node sends in this round.",
  );
  plotIfChanged(
    "timetable",
    [bars("listens", colour("relaying"), list, "to"), bars("sends", colour("sensing"), list, "from")],
    {
      margin: { ...MARGIN, l: 62 },
      barmode: "overlay",
      xaxis: {
        visible: list.length > 0,
        range: [0, list.length ? 1.01 * end_s : 1],
        showline: true,
        title: { text: "seconds into the round", standoff: 6, font: { size: 11.5 } },
      },
      yaxis: {
        visible: list.length > 0,
        range: [points.length - 0.3 + points.length / 150, -0.7],
        showgrid: false,
        tickfont: { size: 10 },
        tickvals: named,
        ticktext: named.map((row) => shortName(points[row], 8)),
      },
    },
  );
}

// The parts that are words and figures: the answer, the alerts, the energy, the events and the table of nodes.

const COSTS = {
  sense: "Sensing",
  send: "Sending",
  receive: "Receiving",
  wake: "Waking",
  send_slot: "Radio on to send",
  receive_slot: "Listening for children",
  idle: "Sleep and syncs",
};
const POWER_STATES = {
  boot: "Booting",
  cpu: "Processor",
  listen: "Radio listening",
  send: "Radio sending",
  light_sleep: "Light sleep",
  deep_sleep: "Deep sleep",
  other: "Other loads",
};
const HEALTH = { absent: ["absent", "not heard"], lost: ["silent", "silent"], doubtful: ["doubtful", "doubtful"] };
const MOST_ROWS = 200;

const total = (values) => values.reduce((sum, value) => sum + value, 0);
const full_j = total(batteryNodes.map((node) => site.battery_j[node]));
const left_j = () => total(batteryNodes.map((node) => (percentOf(node, lastFrame()) / 100) * site.battery_j[node]));
const isLive = given.life === null;
let order = { column: null, sign: 1 };

function drawAnswer() {
  const { verdict } = life,
    most = Math.max(verdict.bound_rounds, verdict.life_rounds, 1);
  const about = [
    counted(nodeCount, "node"),
    counted(sinks.length, "sink"),
    `${site.strategy} strategy`,
    `${site.profile} profile`,
  ];
  say(
    "about",
    [...about, `a round every ${site.round_s < 120 ? `${digits(site.round_s)} s` : span(site.round_s)}`].join(" · "),
  );
  for (const key of ["lead", "life", "detail", "cause", "reason"]) say(key, verdict[key]);
  say("why-title", verdict.title);
  $("show-cause").hidden = !verdict.nodes.length;
  $("lived").style.width = `${(100 * verdict.lived_rounds) / most}%`;
  $("ahead").style.width = `${(100 * verdict.life_rounds) / most}%`;
  say(
    "share",
    verdict.bound_rounds ? `${((100 * verdict.life_rounds) / verdict.bound_rounds).toFixed(1)}% of the bound` : "",
  );
  say("bound", `Bound for any strategy: ${verdict.bound}`);

  const death = life.first_death_round;
  const figures = [
    [life.status ? "Readings" : "Readings planned", whole(life.readings)],
    ["First dead node", death === null ? "none" : `round ${whole(death)}`],
    ["Energy left", batteryNodes.length ? percent((100 * left_j()) / full_j) : "all on mains"],
    ["Links", whole(site.link_count)],
  ];
  if (life.radio_on_share !== null) figures.push(["Radio-on time", `${digits(100 * life.radio_on_share, 2)}%`]);
  if (life.status && life.status.state !== "ended") {
    figures.push([
      "Nodes in touch",
      `${whole(life.status.nodes.filter((node) => node.duty).length)} of ${whole(nodeCount)}`,
    ]);
  }
  $("figures").replaceChildren(...figures.map((row) => make("div", "", ...facts([row]))));
}

function drawEnergy() {
  const bars = (label, names, amounts) => {
    const rows = Object.entries(amounts)
      .filter(([, j]) => j > 0)
      .sort((a, b) => b[1] - a[1]);
    const sum = total(rows.map(([, j]) => j));
    return [
      make("p", "label", label),
      ...rows.map(([key, j]) => {
        const bar = make("i", "");
        bar.style.width = `${(100 * j) / rows[0][1]}%`;
        const name = make("span", "", names[key] ?? key);
        return make(
          "div",
          key === "left" ? "bar rest" : "bar",
          name,
          bar,
          make("b", "", percent((100 * j) / sum)),
          make("span", "quiet", joules(j)),
        );
      }),
    ];
  };
  const parts = bars("By job, as the plans are priced", COSTS, life.spent_j);
  // The paper's profile has no power states.
  if (life.state_j.listen > 0)
    parts.push(...bars("By power state, as the emulator measured", POWER_STATES, life.state_j));
  else if (batteryNodes.length)
    parts.push(
      ...bars(
        "The batteries at the last round",
        { used: "Used", left: "Left" },
        { used: full_j - left_j(), left: left_j() },
      ),
    );
  say("energy-note", `All nodes together, over ${counted(life.rounds, "round")}.`);
  $("energy").replaceChildren(...parts);
}

/** Leaves an unchanged list alone, so that a screen reader does not say it again and a scroll stays put. */
function refill(element, children) {
  if (element.textContent !== children.map((child) => child.textContent).join("")) element.replaceChildren(...children);
}

function drawStatus() {
  const { status } = life;
  for (const card of document.querySelectorAll(".stored")) card.hidden = !status;
  const isGoing = status !== null && !["ended", "stopped"].includes(status.state);
  const kind = !status ? "Planned, not run" : status.emulated ? "Emulated run" : "Network";
  $("kind").classList.toggle("live", isLive && isGoing);
  if (!status) return say("kind", kind);
  if (isLive && isGoing) say("kind", status.emulated ? "Live, emulated" : "Live");
  else if (status.emulated)
    say("kind", `${kind}${{ ended: "", stopped: ", stopped" }[status.state] ?? ", still going"}`);
  else say("kind", isLive ? "Stopped" : `As of ${utc(status.time)}`);

  // Once a run has ended, its flat batteries are the result and no cause for alarm.
  const alerts = status.state === "ended" && !isLive ? [] : status.alerts;
  const cure = (alert) => alert.cure.split("`").map((part, index) => (index % 2 ? make("code", "", part) : part));
  const boxes = alerts.map((alert) =>
    make("p", `alert ${alert.level}`, make("b", "", `${alert.text}.`), " ", ...cure(alert)),
  );
  if (isLive && !boxes.length)
    boxes.push(make("p", "alert fine", status.state === "joining" ? "Nodes are joining." : "No alerts."));
  refill($("alerts"), boxes);

  const events = status.events.map((event) => {
    const when = status.emulated
      ? event.round === null
        ? "before round 0"
        : `round ${whole(event.round)}`
      : utc(event.time);
    const tone = ["lost", "short", "link-down", "clock", "unrecoverable"].includes(event.kind) ? "error" : "";
    return make(
      "li",
      "",
      make("span", "quiet", when),
      make("span", tone, make("bdi", "", make("b", "", event.node ?? "")), ` ${event.text}`),
    );
  });
  refill($("events"), events);
  drawNodes();
}

function nodeColumns() {
  const alerted = (kind) => new Set(life.status.alerts.find((alert) => alert.kind === kind)?.ids);
  const [low, weak] = [alerted("battery-low"), alerted("signal-weak")];
  const column = (title, value, show = String, tone = () => "") => ({ title, value, show, tone });
  const gauge = (value, node) => {
    if (node.power === "mains") return "on mains";
    const bar = make("i", "gauge");
    bar.style.setProperty("--full", `${value}%`);
    return [bar, percent(value), node.battery_mv ? ` · ${(node.battery_mv / 1000).toFixed(2)} V` : ""];
  };
  const ago = (seconds) => (seconds ? `${span(seconds)} ago` : "just now");
  const age_s = (time) => time && (Date.parse(life.status.time) - Date.parse(time)) / 1000;
  const name = (id) => {
    const button = make("button", "link", id);
    button.dataset.point = pointOf.get(id);
    return button;
  };
  return [
    column("Node", (node) => node.id, name),
    column(
      "State",
      (node) => HEALTH[node.health]?.[1] ?? node.duty,
      (text, node) => [mark(HEALTH[node.health]?.[0] ?? text), text],
    ),
    column("Last heard", (node) => node.last_heard_s_ago, ago),
    column(
      "Battery",
      (node) => node.battery_percent,
      gauge,
      (node) => (low.has(node.id) ? "warning" : ""),
    ),
    column(
      "Days left",
      (node) => node.days_left,
      (days) => (days >= 10 ? whole(days) : days.toFixed(2)),
    ),
    ...site.sensors.map(([sensor, unit]) => {
      const value = (node) => (Object.hasOwn(node.values, sensor) ? (node.values[sensor] ?? "failed") : null);
      return column(
        sensor,
        value,
        (each) => (each === "failed" ? each : withUnit(each, unit)),
        (node) => (value(node) === "failed" ? "error" : ""),
      );
    }),
    column("Sensed", (node) => age_s(node.reading_time), ago),
    column("Next hop", (node) => node.next_hops.join(", ") || null),
    column(
      "Parent's signal",
      (node) => node.rssi_dbm,
      (dbm, node) => `${dbm} dBm from ${node.parent}`,
      (node) => (weak.has(node.id) ? "warning" : ""),
    ),
    column("Last restart", (node) => node.restart_cause),
  ];
}

function drawNodes() {
  const columns = nodeColumns(),
    wanted = $("filter").value.trim().toLowerCase();
  const troubled = life.status.state === "ended" ? [] : life.status.alerts.flatMap((alert) => alert.ids);
  const ranks = new Map(troubled.map((id, rank) => [id, rank]).reverse());
  const key = order.column === null ? (node) => ranks.get(node.id) ?? null : columns[order.column].value;
  const compare = (a, b) => {
    if (a === null || b === null) return (a === null) - (b === null);
    return (
      order.sign *
      (typeof a === "number" && typeof b === "number" ? a - b : `${a}`.localeCompare(b, "en", { numeric: true }))
    );
  };
  const found = life.status.nodes
    .filter((node) => node.id.toLowerCase().includes(wanted))
    .sort((a, b) => compare(key(a), key(b)));
  const rows = found.slice(0, MOST_ROWS).map((node) =>
    make(
      "tr",
      "",
      ...columns.map(({ value, show, tone }) => {
        return make("td", tone(node), ...[value(node) === null ? "–" : show(value(node), node)].flat());
      }),
    ),
  );
  const { tHead, tBodies } = $("nodes");
  refill(tHead, [make("tr", "", ...columns.map(({ title }) => make("th", "", make("button", "", title))))]);
  [...tHead.rows[0].cells].forEach((cell, index) => {
    cell.setAttribute("aria-sort", index !== order.column ? "none" : order.sign > 0 ? "ascending" : "descending");
  });
  // Row by row: ages tick on, and a name must not vanish from under a click.
  rows.forEach((row, index) => {
    const old = tBodies[0].rows[index];
    if (!old) tBodies[0].append(row);
    else if (old.cells[0].textContent !== row.cells[0].textContent) old.replaceWith(row);
    else [...row.cells].slice(1).forEach((cell, column) => old.cells[column + 1].replaceWith(cell));
  });
  while (tBodies[0].rows.length > rows.length) tBodies[0].lastChild.remove();
  const at = life.status.round === null ? "before round 0" : `in round ${whole(life.status.round)}`;
  const cut =
    found.length > MOST_ROWS ? ` The first ${MOST_ROWS} of ${whole(found.length)}: sort or search for the rest.` : "";
  const dropped = Object.entries(life.status.dropped)
    .map(([kind, count]) => `${whole(count)} ${kind.replace("_", " ")}`)
    .join(", ");
  say(
    "nodes-note",
    `As the controller knew them ${at}, each with its latest reading.${cut}${dropped && ` Dropped on the way: ${dropped}.`}`,
  );
}

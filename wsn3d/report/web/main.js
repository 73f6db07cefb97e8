// Ties the controls to the views, and for a dashboard keeps the life up to date.

const POLL_MS = 2000;
const PATIENCE_MS = 60000;
const PLAY_STEP_MS = 80;
const PLAY_STEPS = 150; // from start to end

const stale = new Set();
const heard = new Set(); // plots whose events are listened to
let player = null;

/** Gathers requests until the next screen refresh, so that a dragged slider never builds a backlog. */
function redraw(...views) {
  if (!stale.size) requestAnimationFrame(paint);
  for (const each of views) stale.add(each);
}

function paint() {
  const views = [...stale];
  stale.clear();
  if (!life) return;
  for (const draw of views) draw();
  listenToPlots();
  document.body.dataset.round = life.frames.round[chosen.frame];
}

const OF_A_ROUND = [drawTime, drawLegend, drawLink, drawNode, drawMap, drawTimetable, placeCursors];
const OF_A_LIFE = [drawAnswer, drawStatus, drawEnergy, ...OF_A_ROUND, drawBatteries, drawReadings, drawValues];

function drawTime() {
  const round = `Round ${whole(life.frames.round[chosen.frame])}`,
    elapsed_s = life.frames.elapsed_s[chosen.frame];
  Object.assign($("slider"), { max: lastFrame(), value: chosen.frame }).setAttribute("aria-valuetext", round);
  say("round", round);
  say(
    "elapsed",
    isDated() ? utc(life.start_ms + 1000 * elapsed_s) : elapsed_s ? `after ${span(elapsed_s)}` : "the start",
  );
  press("follow", chosen.follows);
}

function goTo(frame) {
  chosen.frame = frame;
  chosen.follows = isLive && frame === lastFrame();
  redraw(...OF_A_ROUND);
}

function choose({ point = null, link = null }, isSecond = false) {
  if (isSecond && point !== null && chosen.node !== null && point !== chosen.node) link = [chosen.node, point];
  const node = link ? link[0] : point,
    isOther = node !== chosen.node;
  Object.assign(chosen, { node, link, marked: [] });
  redraw(...OF_A_ROUND, ...(isOther ? [drawBatteries, drawValues] : []));
}

function play(isOn) {
  clearInterval(player);
  press("play", isOn);
  if (!isOn) return;
  if (chosen.frame === lastFrame()) goTo(0);
  player = setInterval(() => {
    goTo(Math.min(chosen.frame + Math.ceil(lastFrame() / PLAY_STEPS), lastFrame()));
    if (chosen.frame === lastFrame()) play(false);
  }, PLAY_STEP_MS);
}

function listenToPlots() {
  const handlers = [
    ["timetable", "plotly_click", ({ points }) => choose({ link: points[0].customdata })],
    [
      "solid",
      "plotly_click",
      ({ points: [{ customdata: point }] }) => {
        // A redraw with the button still down is reported as another click.
        if (point !== undefined && point !== chosen.node) choose({ point });
      },
    ],
    [
      "map",
      "plotly_relayout",
      () => {
        const [x, y] = [$("map").layout.xaxis.range, $("map").layout.yaxis.range].map(
          ([low, high]) => (low + high) / 2,
        );
        view = { ...view, x, y };
        redraw(drawMap);
      },
    ],
  ];
  for (const [id, event, handler] of handlers) {
    if ($(id).on && !heard.has(id)) $(id).on(event, handler);
    if ($(id).on) heard.add(id);
  }
}

function listen() {
  const on = (id, event, handler) => $(id).addEventListener(event, handler);
  const toMap = () => $("place").scrollIntoView({ behavior: "smooth", block: "center" });
  const mapButton = (id, action) =>
    on(id, "click", () => {
      action();
      redraw(drawMap);
    });
  on("slider", "input", () => {
    play(false);
    goTo(Number($("slider").value));
  });
  on("play", "click", () => play(!isPressed("play")));
  on("follow", "click", () => goTo(lastFrame()));
  for (const id of ["flat", "raised"]) {
    mapButton(id, () => ["flat", "raised"].forEach((each) => press(each, each === id)));
  }
  mapButton("all-links", () => press("all-links", !isPressed("all-links")));
  mapButton("zoom-in", () => zoomBy(2));
  mapButton("zoom-out", () => zoomBy(0.5));
  on("map", "click", (event) => choose(pick(event), event.shiftKey));
  on("map", "mousemove", (event) => {
    const { point, link } = pick(event);
    $("map").style.setProperty(
      "--pointer",
      point !== undefined || link ? "pointer" : view.zoom > 1 ? "grab" : "default",
    );
  });
  for (const id of TIMELINES)
    on(id, "click", (event) => event.target.closest(".legend") || goTo(frameUnder(event, id)));
  on("show-cause", "click", () => {
    chosen.marked = life.verdict.nodes;
    goTo(life.verdict.is_over ? frameAt(life.met_end) : lastFrame());
    toMap();
  });
  on("sensor", "change", () => redraw(drawValues));
  on("filter", "input", () => redraw(drawNodes));
  on("nodes", "click", ({ target }) => {
    const column = target.closest("th")?.cellIndex;
    if (column !== undefined) {
      order = { column, sign: order.column === column ? -order.sign : 1 };
      redraw(drawNodes);
    } else if (target.dataset.point) {
      choose({ point: Number(target.dataset.point) });
      toMap();
    }
  });
  let width = document.body.clientWidth;
  new ResizeObserver(() => {
    redraw(...(width === document.body.clientWidth ? [drawMap] : OF_A_LIFE));
    width = document.body.clientWidth;
  }).observe($("stage"));
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => redraw(...OF_A_LIFE));
}

function show(record) {
  const round = life ? life.frames.round[chosen.frame] : 0;
  takeLife(record);
  chosen.frame = chosen.follows ? lastFrame() : frameAt(round);
  document.querySelector("main").hidden = false;
  redraw(...OF_A_LIFE);
}

async function ask(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) }).catch(() => {
    throw new Error("The dashboard's server does not answer.");
  });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

async function poll(known) {
  try {
    if (!document.hidden || !life) {
      const now = await ask("now.json");
      if (now.site !== site.stamp) return location.reload();
      if (now.life !== known) show(await ask("life.json"));
      known = now.life;
      life.status = now.status;
      redraw(drawStatus);
      $("offline").hidden = true;
    }
  } catch (error) {
    say("offline", `${error.message} What is shown may be out of date; trying again.`);
    say("kind", "Not connected");
    $("kind").classList.remove("live");
    $("offline").hidden = false;
  }
  setTimeout(poll, POLL_MS, known);
}

$("sensor").append(...site.sensors.map(([name]) => make("option", "", name)));
$("sensor").hidden = site.sensors.length < 2;
$("follow").hidden = !isLive;
listen();
if (isLive) poll(null);
else show(given.life);

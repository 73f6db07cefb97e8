// The nodes and routes of the chosen round, from above and in three dimensions.

const extent = (values) =>
  values.reduce(([low, high], v) => [Math.min(low, v), Math.max(high, v)], [Infinity, -Infinity]);
const [xs, ys] = [extent(site.x_m), extent(site.y_m)];
const HOME = { x: (xs[0] + xs[1]) / 2, y: (ys[0] + ys[1]) / 2, zoom: 1 };
const REACH_PIXELS = 14; // of a click
const SYMBOLS = { sleeping: "circle", dead: "x", sensing: "circle", relaying: "square", silent: "diamond" };
let view = { ...HOME };

function metresPerPixel() {
  const { clientWidth, clientHeight } = $("stage");
  const fit = (across, down) =>
    Math.max((xs[1] - xs[0]) / (clientWidth - across), (ys[1] - ys[0]) / (clientHeight - down));
  // The buttons need room either above the nodes or beside them.
  return Math.max(Math.min(fit(56, 110), fit(Math.min(400, clientWidth - 1), 50)), 0.02) / view.zoom;
}

const markerSize = () => Math.min(Math.max((0.2 * $("stage").clientWidth * view.zoom) / Math.sqrt(nodeCount), 5), 13);

function describe(point) {
  const name = `<b>${plain(site.ids[point])}</b>`;
  if (point >= nodeCount) return `${name}<br>sink`;
  return `${name}<br>${stateOf(point)}, ${site.on_mains[point] ? "on mains" : `battery ${percent(percentOf(point))}`}`;
}

function positions(points, isSolid) {
  const each = (find) => points.map((point) => (point === null ? null : find(point)));
  const flat = { x: each((point) => site.x_m[point]), y: each((point) => site.y_m[point]) };
  return isSolid ? { type: "scatter3d", ...flat, z: each(topOf) } : flat;
}

function networkTraces(isSolid) {
  const size = markerSize() * (isSolid ? 0.38 : 1),
    thickness = (markerSize() / 13) * (isSolid ? 2 : 1);
  const lines = (name, pairs, color, width) => ({
    name,
    ...positions(
      pairs.flatMap(([a, b]) => [a, b, null]),
      isSolid,
    ),
    mode: "lines",
    hoverinfo: "skip",
    line: { color, width },
  });
  const marks = (name, points, marker) => ({
    name,
    ...positions(points, isSolid),
    mode: "markers",
    marker,
    customdata: points,
    hoverinfo: "text",
    hovertext: points.map(describe),
  });
  const rings = (name, points, color, wider) => ({
    ...marks(name, points, { symbol: "circle-open", size: size * wider, color, line: { width: 2 } }),
    hoverinfo: "skip",
  });
  const everyLink = isPressed("all-links") ? range(links.a.length).map((link) => [links.a[link], links.b[link]]) : [];
  const traces = [lines("links", everyLink, faded("ink", isSolid ? 0.3 : 0.16), 0.8)];
  [
    [1, 2, 1.2],
    [2, 4, 1.9],
    [4, 8, 2.7],
    [8, 20, 3.6],
    [20, Infinity, 4.8],
  ].forEach(([from, to, width]) => {
    const pairs = hops()
      .filter((hop) => hop.packets >= from && hop.packets < to)
      .map((hop) => [hop.from, hop.to]);
    traces.push(lines("routes", pairs, faded("route", isSolid ? 1 : 0.72), Math.max(width * thickness, 0.8)));
  });
  const link = shownLink();
  traces.push(lines("chosen link", link ? [link] : [], colour("chosen"), 4 * Math.max(thickness, 0.8)));
  traces.push(rings("marked", chosen.marked, colour("relaying"), 1.8));
  for (const [state, symbol] of Object.entries(SYMBOLS)) {
    const line = { color: colour(state === "sleeping" ? "quiet" : "card"), width: size > 7 ? 1.4 : 0.6 };
    const scale = { dead: isSolid ? 0.5 : 1, sleeping: 0.8, relaying: 0.9 }[state] ?? 1;
    const points = nodes.filter((node) => stateOf(node) === state);
    traces.push(marks(state, points, { symbol, size: size * scale, color: colour(state), line }));
  }
  traces.push(rings("chosen node", chosen.node === null ? [] : [chosen.node], colour("chosen"), 2));
  const sinkMarker = { symbol: isSolid ? "diamond" : "triangle-up", size: isSolid ? 8 : 20, color: colour("ink") };
  traces.push(marks("sinks", sinks, { ...sinkMarker, line: { color: colour("card"), width: 1.5 } }));
  return traces;
}

/** Those in view whose names have room, each clear of other names and of other nodes. */
function labelled(toPixels) {
  const { clientWidth, clientHeight } = $("stage");
  const places = site.ids.map((_, point) => toPixels(point));
  const inView = nodes.filter(
    (node) => Math.abs(places[node][0]) < clientWidth / 2 && Math.abs(places[node][1]) < clientHeight / 2,
  );
  if (inView.length > (clientWidth * clientHeight) / 3500) return [];
  const half = (point) => 3.4 * Math.min(site.ids[point].length, 14) + 3;
  const taken = [...inView, ...sinks].map((point) => ({ point, x: places[point][0], y: places[point][1], half: 5 }));
  for (const sink of sinks) taken.push({ x: places[sink][0], y: places[sink][1] - 22, half: half(sink) + 8 });
  return inView.filter((node) => {
    const box = { x: places[node][0], y: places[node][1] + 14, half: half(node) };
    const hits = (other) =>
      other.point !== node && Math.abs(other.x - box.x) < other.half + box.half && Math.abs(other.y - box.y) < 11;
    return !taken.some(hits) && taken.push(box);
  });
}

function drawFlat() {
  const scale = metresPerPixel(),
    { clientWidth, clientHeight } = $("stage");
  const axis = (centre, pixels) => ({
    range: [centre - (scale * pixels) / 2, centre + (scale * pixels) / 2],
    fixedrange: view.zoom === 1,
    showgrid: !ground,
    gridcolor: colour("rule"),
    dtick: roundStep(110 * scale),
    showticklabels: false,
  });
  const named = labelled((point) => [(site.x_m[point] - view.x) / scale, (site.y_m[point] - view.y) / scale]);
  const names = {
    name: "names",
    ...positions(named),
    mode: "markers+text",
    text: named.map((node) => shortName(node)),
    hoverinfo: "skip",
    textposition: "top center",
    textfont: { size: 10.5, color: colour("ink") },
    marker: { size: markerSize(), opacity: 0 },
  };
  const [west, south, east, north] = ground?.box_m ?? [];
  const picture = {
    xref: "x",
    yref: "y",
    x: west,
    y: north,
    sizex: east - west,
    sizey: north - south,
    sizing: "stretch",
    layer: "below",
  };
  const bar_m = roundStep(110 * scale);
  $("scale").firstChild.style.width = `${bar_m / scale}px`;
  $("scale").lastChild.textContent =
    `${digits(bar_m)} m · ${contour_m ? `contours every ${digits(contour_m)} m` : "flat ground"} · north is up`;
  return plot("map", [...networkTraces(false), names], {
    margin: { l: 0, r: 0, t: 0, b: 0 },
    // Until it is zoomed, a finger on the map scrolls the page.
    dragmode: view.zoom === 1 ? false : "pan",
    xaxis: axis(view.x, clientWidth),
    yaxis: axis(view.y, clientHeight),
    images: ground ? [{ source: groundPicture(), ...picture }] : [],
    annotations: sinks.map((sink) => ({
      x: site.x_m[sink],
      y: site.y_m[sink],
      yshift: -21,
      text: `<b>${shortName(sink)}</b>`,
      showarrow: false,
      font: { color: colour("card"), size: 11 },
      bgcolor: colour("ink"),
      borderpad: 2,
    })),
  });
}

let surface = null;

function groundSurface() {
  const pad = 0.1 * Math.max(xs[1] - xs[0], ys[1] - ys[0], 10);
  const [west, south, east, north] = ground?.box_m ?? [-Infinity, -Infinity, Infinity, Infinity];
  const steps = (low, high) => range(120).map((step) => low + ((high - low) * step) / 119);
  const x = steps(Math.max(xs[0] - pad, west), Math.min(xs[1] + pad, east));
  const y = steps(Math.max(ys[0] - pad, south), Math.min(ys[1] + pad, north));
  return { x, y, z: y.map((each) => x.map((other) => heightAt(other, each))) };
}

function drawSolid() {
  surface ??= groundSurface();
  const [width_m, depth_m] = [surface.x, surface.y].map((side) => side.at(-1) - side[0]);
  const side_m = Math.max(width_m, depth_m);
  const [low_m, high_m] = extent([
    ...surface.z.flat().filter(Number.isFinite),
    ...site.ids.map((_, point) => topOf(point)),
  ]);
  const rise_m = Math.max(high_m - low_m, 1),
    stretch = Math.min(Math.max(Math.round((0.2 * side_m) / rise_m), 1), 10);
  $("scale").firstChild.style.width = "";
  $("scale").lastChild.textContent =
    `Drag to turn · ${stretch > 1 ? `heights stretched ${stretch} times` : "true to scale"}`;
  const still = { highlight: false };
  const contours = {
    show: true,
    start: Math.ceil(low_m / contour_m) * contour_m,
    end: high_m,
    size: contour_m,
    color: faded("contour", 0.3),
    width: 1,
  };
  const land = {
    type: "surface",
    ...surface,
    showscale: false,
    hoverinfo: "skip",
    contours: { x: still, y: still, z: { ...still, ...(contour_m && contours) } },
    colorscale: ["low", "middle", "high"].map((name, step) => [step / 2, colour(name)]),
    lighting: { ambient: 0.55, diffuse: 0.55, specular: 0, fresnel: 0 },
    lightposition: { x: -1e4, y: 1e4, z: 1e4 },
  };
  const points = range(site.ids.length);
  const masts = {
    ...positions(
      points.flatMap((point) => [point, point, null]),
      true,
    ),
    mode: "lines",
    hoverinfo: "skip",
    z: points.flatMap((point) => [site.ground_m[point], topOf(point), null]),
    line: { color: colour("quiet"), width: 2 },
  };
  const axis = (low, high) => ({ visible: false, showspikes: false, range: [low, high] });
  const far = Math.max(1, (1.25 * $("stage").clientHeight) / $("stage").clientWidth);
  return plot("solid", [land, masts, ...networkTraces(true)], {
    margin: { l: 0, r: 0, t: 0, b: 0 },
    uirevision: "kept",
    scene: {
      xaxis: axis(surface.x[0], surface.x.at(-1)),
      yaxis: axis(surface.y[0], surface.y.at(-1)),
      zaxis: axis(low_m - 0.05 * rise_m, low_m + 1.05 * rise_m),
      dragmode: "turntable",
      aspectmode: "manual",
      aspectratio: { x: width_m / side_m, y: depth_m / side_m, z: (1.1 * stretch * rise_m) / side_m },
      camera: { eye: { x: 0.3 * far, y: -1.02 * far, z: 0.75 * far }, center: { x: 0, y: 0, z: -0.2 } },
    },
  });
}

let hasWebGl = null;

function drawMap() {
  const isSolid = isPressed("raised");
  $("solid").hidden = !isSolid;
  $("map").hidden = $("zoom").hidden = $("scale").firstChild.hidden = isSolid;
  if (!isSolid) return drawFlat();
  hasWebGl ??= Boolean(document.createElement("canvas").getContext("webgl"));
  if (!hasWebGl)
    return $("solid").replaceChildren(
      make("p", "quiet", "The 3D view needs WebGL, which this browser has turned off."),
    );
  return drawSolid();
}

function zoomBy(factor) {
  const zoom = Math.min(Math.max(view.zoom * factor, 1), 64);
  const centre =
    view.zoom === 1 && chosen.node !== null ? { x: site.x_m[chosen.node], y: site.y_m[chosen.node] } : view;
  view = zoom === 1 ? { ...HOME } : { ...centre, zoom };
}

/** The point under the mouse, else the link. Plotly itself reports only the ends of a line. */
function pick(event) {
  const box = $("map").getBoundingClientRect(),
    scale = metresPerPixel();
  const x = view.x + (event.clientX - box.left - box.width / 2) * scale;
  const y = view.y - (event.clientY - box.top - box.height / 2) * scale;
  const pixelsOff = ([a, b]) => {
    const [east, north] = [site.x_m[b] - site.x_m[a], site.y_m[b] - site.y_m[a]];
    const along = ((x - site.x_m[a]) * east + (y - site.y_m[a]) * north) / (east * east + north * north) || 0;
    const share = Math.min(Math.max(along, 0), 1);
    return Math.hypot(site.x_m[a] + share * east - x, site.y_m[a] + share * north - y) / scale;
  };
  const nearest = (pairs, reach) => {
    const off = pairs.map(pixelsOff),
      least = extent(off)[0];
    return least <= reach ? pairs[off.indexOf(least)] : null;
  };
  const point = nearest(
    site.ids.map((_, each) => [each, each]),
    markerSize() / 2 + 3,
  );
  if (point) return { point: point[0] };
  const pairs = hops().map((hop) => [hop.from, hop.to]);
  if (isPressed("all-links")) links.a.forEach((a, link) => pairs.push([a, links.b[link]]));
  return { link: nearest(pairs, REACH_PIXELS) };
}

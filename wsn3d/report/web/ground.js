// The terrain: its height at any point, and a shaded picture of it with contours.

const ground = site.ground && { ...site.ground, levels: unpack(site.ground.levels, Uint16Array) };
const UNKNOWN_LEVEL = 65535;
const PICTURE_PIXELS = 1100;

/** NaN on unknown ground. */
function heightAt(x, y) {
  if (!ground) return 0;
  const { box_m: box, columns, rows, levels } = ground;
  const column = Math.min(Math.max((x - box[0]) / (box[2] - box[0]), 0), 0.999999) * (columns - 1);
  const row = Math.min(Math.max((box[3] - y) / (box[3] - box[1]), 0), 0.999999) * (rows - 1);
  const at = Math.floor(row) * columns + Math.floor(column);
  const a = levels[at],
    b = levels[at + 1],
    c = levels[at + columns],
    d = levels[at + columns + 1];
  if (Math.max(a, b, c, d) === UNKNOWN_LEVEL) return NaN;
  const across = column - Math.floor(column),
    down = row - Math.floor(row);
  const level = (a + (b - a) * across) * (1 - down) + (c + (d - c) * across) * down;
  return ground.low_m + (level / (UNKNOWN_LEVEL - 1)) * (ground.high_m - ground.low_m);
}

const relief_m = ground ? ground.high_m - ground.low_m : 0;
const contour_m = relief_m > 0.01 ? roundStep(relief_m / 8) : 0;
const sample_m = ground ? (ground.box_m[2] - ground.box_m[0]) / (ground.columns - 1) : 0;
const pictures = new Map(); // by colour scheme

function groundPicture() {
  const key = colour("low");
  if (!pictures.has(key)) pictures.set(key, paintGround());
  return pictures.get(key);
}

function paintGround() {
  const [west, south, east, north] = ground.box_m;
  const pixel_m = Math.max(east - west, north - south) / PICTURE_PIXELS;
  const canvas = document.createElement("canvas");
  const width = (canvas.width = Math.ceil((east - west) / pixel_m));
  const height = (canvas.height = Math.ceil((north - south) / pixel_m));
  const heights = new Float32Array(width * height);
  for (let at = 0; at < heights.length; at++) {
    const x = west + (((at % width) + 0.5) / width) * (east - west);
    heights[at] = heightAt(x, north - ((Math.floor(at / width) + 0.5) / height) * (north - south));
  }
  // Slopes are taken across a whole cell, or each cell would show as a facet.
  const reach = Math.max(Math.round((0.75 * Math.max(ground.cell_m, sample_m)) / pixel_m), 1);
  const slope = (at, place, size, stride) => {
    const back = Math.min(reach, place),
      on = Math.min(reach, size - 1 - place);
    return (heights[at + on * stride] - heights[at - back * stride]) / (back + on) || 0;
  };
  // Gentle ground is lit as if it were steeper: a few metres decide a line of sight.
  const lift = Math.min(Math.max((0.14 * PICTURE_PIXELS) / (relief_m || 1), 0.6 / pixel_m), 12 / pixel_m);
  const ramp = ["low", "middle", "high"].map(rgb),
    line = rgb("contour");
  const image = new ImageData(width, height),
    data = image.data;
  for (let at = 0; at < heights.length; at++) {
    const here = heights[at];
    if (Number.isNaN(here)) continue;
    const eastward = slope(at, at % width, width, 1),
      southward = slope(at, Math.floor(at / width), height, width);
    const steepness = Math.sqrt(eastward * eastward + southward * southward);
    const facing = ((eastward + southward) * lift) / Math.sqrt(2 + 2 * (steepness * lift) ** 2); // the north-west
    const light = 1 + facing * (facing > 0 ? 0.14 : 0.34);
    const pixelsOff = (Math.abs(here / contour_m - Math.round(here / contour_m)) * contour_m) / steepness;
    const ink = pixelsOff < 1.2 ? 0.3 * (1 - pixelsOff / 1.2) : 0;
    const along = Math.min(Math.max(relief_m ? (2 * (here - ground.low_m)) / relief_m : 1, 0), 1.9999);
    const below = ramp[Math.floor(along)],
      above = ramp[Math.floor(along) + 1],
      share = along - Math.floor(along);
    for (let part = 0; part < 3; part++) {
      data[4 * at + part] = (below[part] + (above[part] - below[part]) * share) * light * (1 - ink) + line[part] * ink;
    }
    data[4 * at + 3] = 255;
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas.toDataURL();
}

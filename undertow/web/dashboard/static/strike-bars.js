// Exposure by strike, beside the map.

import { byId, element, offer } from "./dom.js";
import * as format from "./format.js";
import * as plot from "./plot.js";
import { rowsOf } from "./tables.js";

const { colour } = plot;
const MEASURES = {
  gex: ["Gamma", "per 1%"],
  gex_by_volume: ["Gamma by volume", "per 1%, calls less puts"],
  vex: ["Vanna", "per vol point"],
  charm_to_close: ["Charm", "to buy by the close"],
  dex: ["Delta", "held"],
};
const USUAL_MINUTES = "15";
let minutes = USUAL_MINUTES;
byId("since").addEventListener("input", ({ target }) => (minutes = target.value));

/** A book's strikes move a little with the ratio of its members' prices. */
function earlierGamma({ strikes }, strike) {
  const then = strikes.earlier?.find((each) => String(each.minutes) === byId("since").value);
  if (!then || byId("measure").value !== "gex") return null;
  const index = then.strike.findIndex((own) => Math.abs(own / strike - 1) < 2e-4);
  return then.gex[index] ?? null;
}

function showPickers({ strikes, clock }) {
  const measures = Object.entries(MEASURES).filter(([name]) => plot.hasValues(strikes[name]));
  const measure = measures.find(([name]) => name === byId("measure").value) ?? measures[0];
  offer(byId("measure"), measures.map(([name, [title]]) => [name, `Bars: ${title.toLowerCase()}`]), measure?.[0] ?? "");
  const spans = (strikes.earlier ?? []).map((each) => [String(each.minutes), `vs ${each.minutes} min`]);
  const chosen = minutes && (spans.find(([value]) => value === minutes) ?? spans.at(-1))?.[0];
  offer(byId("since"), [["", "No comparison"], ...spans], chosen ?? "");
  byId("measure").hidden = !measure;
  byId("since").hidden = !spans.length || measure?.[0] !== "gex";
  const then = !byId("since").hidden && strikes.earlier.find((each) => String(each.minutes) === chosen);
  return { measure: measure?.[0], then: then && clock.hour(then.ts) };
}

function showKey(entries) {
  const swatch = (hue) => element("span", { className: "swatch", style: `--hue: ${hue}` });
  byId("bar-key").replaceChildren(...entries.flatMap(([hue, words]) => [swatch(hue), words]));
}

export function strikeBars(view, [low, high], domain) {
  const { measure, then } = showPickers(view);
  const rows = measure ? rowsOf(view.strikes).filter(({ strike }) => strike >= low && strike <= high) : [];
  const y = rows.map(({ strike }) => strike);
  const gaps = y.slice(1).map((strike, i) => strike - y[i]).sort((a, b) => a - b);
  const width = Math.min(0.78 * (gaps[gaps.length >> 2] ?? Infinity), (high - low) / 36);
  const shared = { y, xaxis: "x3", hoverinfo: "none" };
  const bars = (name, mix) => {
    const x = rows.map((row) => row[name]);
    const color = plot.bySign(x).map((hue) => plot.blend(hue, ...mix));
    return { ...shared, name, x, width, type: "bar", orientation: "h", marker: { color } };
  };
  const isSplit = measure === "gex" && rows.some((row) => row.gex_flow);
  const [dim, bright] = [[colour.panel, isSplit ? 0.4 : 0.1], [colour.text, 0.35]];
  const traces = isSplit ? [bars("gex_open_interest", dim), bars("gex_flow", bright)] : [bars(measure, dim)];
  const key = isSplit
    ? [[plot.blend(colour.positive, ...dim), "open interest"], [plot.blend(colour.positive, ...bright), "today's flow"]]
    : measure ? [[colour.positive, `${MEASURES[measure][0]}, $ ${MEASURES[measure][1]}`]] : [];
  if (then) {
    // A line from where the net was to where it is, with a dot at its old end.
    const before = y.map((strike) => earlierGamma(view, strike));
    const change = rows.map(({ gex }, i) => (gex == null || before[i] == null ? null : gex - before[i]));
    const lengths = (sign) => change.map((value) => Math.max(sign * value, 0));
    const error_x = { symmetric: false, array: lengths(1), arrayminus: lengths(-1), width: 0, thickness: 1.2, color: colour.text };
    traces.push({ ...shared, name: "earlier", x: before, mode: "markers", marker: { size: 4, color: colour.text }, error_x });
    key.push([colour.text, `net at ${then}, with a line to now`]);
  }
  showKey(key);
  const nticks = innerWidth * (domain[1] - domain[0]) < 160 ? 3 : 5;
  const axis = { domain, fixedrange: true, nticks, tickangle: 0, exponentformat: "B" };
  return { traces, axis: { ...axis, gridcolor: colour.line, zerolinecolor: colour.muted } };
}

export function barReading(view, strike) {
  const row = rowsOf(view.strikes).find((own) => own.strike === strike);
  const measure = byId("measure").value;
  const [name, unit] = MEASURES[measure];
  const parts = [`Strike ${format.level(strike)}: ${name.toLowerCase()} ${format.signedDollars(row[measure])} ${unit}`];
  if (measure === "gex" && row.gex_flow) parts.push(`today's flow ${format.signedDollars(row.gex_flow)}`);
  const before = earlierGamma(view, strike);
  if (before != null) parts.push(`${format.signedDollars(row.gex - before)} in ${byId("since").value} min`);
  return parts.join(" · ");
}

// A bar for each cell, up or down from the pack's mean.

import { byId, fill, make, setText, signed, volts } from "./page.js";

const MOST_LABELLED = 24; // beyond this the bars are thin, in groups
const GROUP = 10;
const LEAST_WIDTH_PX = 50;
const SCALES_MV = [1, 10, 100, 1000, 10000].flatMap((power) => [5, 10, 20, 30].map((step) => step * power));
const HINT = "Choose a cell to add it to the chart or take it off.";
const ARROWS = { gives: "▲", takes: "▼", rests: "" };

let bars = [];
let scaleMv = SCALES_MV[0];
let pointed = null;

function build(count, pick) {
  bars = Array.from({ length: count }, (_, index) => {
    const parts = [make("span", "track", make("i")), make("b"), make("small"), make("small")];
    const bar = make("button", "", make("span", "number", index + 1), ...parts);
    bar.onclick = () => pick(index + 1);
    bar.onpointerenter = bar.onfocus = () => (pointed = index);
    return bar;
  });
  const groups = Array.from({ length: Math.ceil(count / GROUP) }, (_, group) =>
    make("div", "group", ...bars.slice(group * GROUP, (group + 1) * GROUP)),
  );
  byId("cells").replaceChildren(...(count > MOST_LABELLED ? groups : bars));
  byId("board").className = count > MOST_LABELLED ? "dense" : count > 6 ? "many" : "few";
  pointed = null;
}

function describe(board, index, meanV) {
  const soc = board.soc_percent[index];
  const mode = board.mode[index]?.replaceAll("_", " ");
  return {
    cell: String(index + 1),
    V: board.valid ? volts(board.cell_v[index]) : "?",
    "mV from mean": board.valid ? signed(Math.round((board.cell_v[index] - meanV) * 1000)) : "?",
    flow: board.valid ? board.flow[index] : "rests",
    ...(soc !== undefined && { SOC: soc === null ? "? %" : `${soc.toFixed(1)} %` }),
    ...(mode && { [board.mode_is_estimate ? "mode (estimate)" : "mode"]: mode }),
  };
}

const sentence = ({ cell, V, "mV from mean": offset, flow, ...more }) =>
  [`Cell ${cell}: ${V} V`, `${offset} mV`, flow, ...Object.entries(more).map((pair) => pair.join(" "))].join(", ");

export function showCells(board, picked, pick) {
  const cells = board.cell_v;
  if (bars.length !== cells.length) build(cells.length, pick);
  const lines = Math.ceil(cells.length / Math.max(Math.floor(byId("cells").clientWidth / LEAST_WIDTH_PX), 1));
  byId("cells").style.setProperty("--columns", Math.ceil(cells.length / lines)); // lines of equal length
  const meanV = cells.reduce((sum, value) => sum + value, 0) / cells.length;
  const peakMv = Math.round(1000 * Math.max(...cells.map((value) => Math.abs(value - meanV))));
  // The scale shrinks late, so that noise does not make the bars jump.
  if (peakMv > scaleMv || peakMv < scaleMv / 2.2) scaleMv = SCALES_MV.find((scale) => scale >= peakMv);
  const hasReading = board.valid && cells.length;
  setText(byId("scale"), hasReading ? `±${scaleMv} mV from the mean of ${volts(meanV)} V` : "no reading");

  const rows = cells.map((_, index) => describe(board, index, meanV));
  rows.forEach((row, index) => {
    const [, track, value, offset, more] = bars[index].children;
    const share = board.valid ? ((cells[index] - meanV) * 1000) / scaleMv : 0;
    const isFaulted = board.faults.some((fault) => fault.cell === index + 1);
    bars[index].className = `cell ${isFaulted ? "faulted" : ""}`;
    bars[index].setAttribute("aria-pressed", picked.includes(index + 1));
    bars[index].setAttribute("aria-label", sentence(row));
    track.firstChild.className = row.flow;
    track.firstChild.style.cssText = `top: ${50 - 50 * Math.max(share, 0)}%; height: ${50 * Math.abs(share)}%`;
    setText(value, row.V);
    setText(offset, `${ARROWS[row.flow]} ${row["mV from mean"]}`);
    setText(more, row.SOC ?? "");
  });
  setText(byId("cell-note"), rows[pointed] ? sentence(rows[pointed]) : HINT);
  if (byId("all-cells").open && rows.length) {
    fill(byId("cell-table"), [Object.keys(rows[0]), ...rows.map(Object.values)], (texts, line) =>
      make("tr", "", ...texts.map((text) => make(line ? "td" : "th", "", text))),
    );
  }
}

// The charts and the log. Each zoom asks the server again, so the page holds one screenful of points.

import { Chart, colour } from "./chart.js";
import { byId, clamp, duration, fill, make, moment, setText, volts } from "./page.js";
import * as player from "./player.js";
import { ask, poll } from "./server.js";

// A dash for each colour, so that lines differ without it. There are as many as cells on a chart.
const DASHES = [[], [9, 4], [2, 3], [10, 3, 2, 3], [5, 5], [16, 4], [2, 3, 2, 8], [8, 3, 2, 3, 2, 3]];
const LEAST_WIDTH_S = 1;

export let picked = []; // a cell's number or null, by the style that it has
let board = null;
let isPlaying = false;
let view = { widthS: Infinity, endS: null }; // with no end, it follows the newest frame
let signal = "temperature_c";
let answer = null;
let answered = "";
let pointed = null;

const on = {
  zoom: (startS, endS) => look(endS - startS, endS),
  reset: () => look(Infinity, null),
  point: (index) => {
    pointed = index ?? null;
    showValues();
  },
};
const charts = [
  new Chart(byId("cell-chart"), 250, 0.01, on),
  new Chart(byId("spread-chart"), 150, 10, on),
  new Chart(byId("signal-chart"), 120, 1, on),
];

export function follow(latest, recording) {
  if (!latest) return;
  const isOther = latest.serial !== board?.serial || latest.cell_v.length !== board.cell_v.length;
  [board, isPlaying] = [latest, Boolean(recording)];
  if (isOther) {
    const cells = board.cell_v;
    const ends = [Math.max(...cells), Math.min(...cells)].map((value) => cells.indexOf(value) + 1);
    picked = cells.length > DASHES.length ? [...new Set(ends)] : cells.map((_, index) => index + 1);
    answer = null;
    show();
    refresh();
  }
  for (const chart of charts) chart.showPlayhead(recording?.at_s);
  if (isPlaying) showValues();
}

export function pick(cell) {
  const free = picked.includes(null) ? picked.indexOf(null) : Math.min(picked.length, DASHES.length - 1);
  if (picked.includes(cell)) picked[picked.indexOf(cell)] = null;
  else picked[free] = cell;
  refresh();
}

function look(widthS, endS) {
  const isAtEnd = endS === null || endS >= answer?.chart?.last_s;
  view = { widthS: Math.max(widthS, LEAST_WIDTH_S), endS: isAtEnd ? null : endS };
  refresh();
}

// Scales the view about its middle, or about the newest frame while it follows that, and then shifts it.
function move(factor, shift) {
  if (!answer?.chart) return;
  const { first_s: firstS, last_s: lastS } = answer.chart;
  const widthS = Math.min(view.widthS, lastS - firstS);
  const middleS = clamp(view.endS ?? lastS, firstS + widthS, lastS) + (shift - 0.5) * widthS;
  const follows = view.endS === null && !shift && !isPlaying;
  look(widthS * factor, follows ? null : middleS + (widthS * factor) / 2);
}

const query = () => ({
  board: board.serial,
  width_s: view.widthS,
  end_s: view.endS,
  points: clamp(Math.round(byId("history").clientWidth / 2) || 500, 100, 1000),
  cells: picked.filter(Boolean).join(" "),
  signal,
});

async function fetchHistory() {
  if (!board) return;
  const asked = JSON.stringify(query());
  if (isPlaying && answer && asked === answered) return;
  try {
    const fresh = await ask("history", query());
    if (asked !== JSON.stringify(query())) return refresh();
    [answer, answered] = [fresh, asked];
    byId("chart-error").hidden = true;
  } catch (error) {
    setText(byId("chart-error"), `The charts and the log are old. ${error.status ? error.message : "No answer came."}`);
    byId("chart-error").hidden = false;
    return;
  }
  show();
}

const cellTraces = () =>
  picked.flatMap((cell, style) => {
    const values = answer.chart.signals[`cell${cell}_v`];
    return values ? [{ ...values, cell, colour: colour(`trace${style}`), dash: DASHES[style] }] : [];
  });

function show() {
  const chart = answer?.chart;
  byId("history").classList.toggle("empty", !chart); // and not another board's lines under this one's name
  showLog();
  if (!chart) return;
  const marks = answer.faults.filter((event) => event.kind === "fault").map((event) => event.utc_s);
  const [traces, ink] = [cellTraces(), colour("text")];
  const hasOthers = chart.pack && traces.length < board.cell_v.length;
  charts[0].show(chart, [...(hasOthers ? [{ ...chart.pack, colour: colour("rest") }] : []), ...traces], { marks });
  const inMv = ([part, values]) => [part, values.map((value) => value && value * 1000)];
  const spread = Object.fromEntries(Object.entries(chart.signals.spread_v).map(inMv));
  const levels = board.limits_mv ?? [];
  setText(byId("levels"), levels.length ? `dashed: starts at ${levels[0]}, stops at ${levels[1]}` : "");
  charts[1].show(chart, [{ ...spread, colour: ink }], { levels, fromZero: true });
  fill(byId("signal"), chart.others, (name) => new Option(name, name));
  if (!chart.others.includes(signal)) signal = chart.others[0];
  byId("signal").value = signal;
  charts[2].show(chart, Object.hasOwn(chart.signals, signal) ? [{ ...chart.signals[signal], colour: ink }] : [], {});
  for (const button of byId("widths").children) button.setAttribute("aria-pressed", +button.dataset.width === view.widthS);
  showValues();
}

// Under the pointer, or else at the playhead or the right edge.
function showValues() {
  const chart = answer?.chart;
  if (!chart) return;
  const share = isPlaying ? (board.utc_s - chart.start_s) / (chart.end_s - chart.start_s) : 1;
  const index = pointed ?? (share === 1 ? chart.utc_s.length - 1 : Math.floor(share * chart.utc_s.length));
  const text = (values, format) => (values?.[index] == null ? "–" : format(values[index]));
  const length = duration(chart.end_s - chart.start_s);
  const span = view.endS || isPlaying ? `${length} from ${moment(chart.start_s)}` : `the latest ${length}`;
  setText(byId("range"), pointed === null || index >= chart.utc_s.length ? span : `at ${moment(chart.utc_s[index])}`);
  const keys = cellTraces().map((trace) => [`${trace.cell}: ${text(trace.mean, volts)}`, trace.colour, trace.dash]);
  if (chart.pack && keys.length < board.cell_v.length) {
    keys.push([`all: ${text(chart.pack.low, volts)} to ${text(chart.pack.high, volts)}`, `${colour("rest")}40`, [], 12]);
  }
  fill(byId("legend"), keys, ([words, ...style]) => make("span", "key", swatch(...style), words));
  setText(byId("spread-value"), text(chart.signals.spread_v.mean, (value) => (value * 1000).toFixed(0)));
  setText(byId("signal-value"), text(chart.signals[signal]?.mean, (value) => String(+value.toFixed(2))));
}

function swatch(strokeStyle, dash, lineWidth = 2.5) {
  const canvas = Object.assign(make("canvas"), { width: 30, height: 12 });
  const pen = Object.assign(canvas.getContext("2d"), { strokeStyle, lineWidth });
  pen.setLineDash(dash);
  pen.stroke(new Path2D("M0 6H30"));
  return canvas;
}

function showLog() {
  const events = answer ? [...answer.faults, ...(byId("all-events").checked ? answer.events : [])] : [];
  fill(byId("log"), events.sort((a, b) => b.utc_s - a.utc_s), ({ utc_s: utcS, kind, message }) => {
    const row = make("button", kind === "fault" ? "fault" : "", make("time", "", moment(utcS)), make("span", "", message));
    row.onclick = () => {
      player.pauseAt(utcS + 0.002); // on the event's frame, whatever the rounding
      look(60, utcS + 20);
      byId("history").scrollIntoView({ block: "nearest" });
    };
    return row;
  });
  byId("log").dataset.empty = answer ? "No faults." : "";
}

const refresh = poll(fetchHistory, 1000, 4);
for (const button of byId("widths").children) {
  const widthS = Number(button.dataset.width);
  button.onclick = () => look(widthS, isPlaying && widthS < Infinity ? player.place() + widthS / 2 : null);
}
byId("zoom-in").onclick = () => move(1 / 3, 0);
byId("zoom-out").onclick = () => move(3, 0);
byId("earlier").onclick = () => move(1, -0.5);
byId("later").onclick = () => move(1, 0.5);
byId("all-events").onchange = showLog;
byId("signal").onchange = () => {
  signal = byId("signal").value;
  refresh();
};
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", show);

// The list of boards, and one board's state, figures and energy flow.

import { byId, duration, fill, make, millivolts, setText, volts } from "./page.js";

// Each state has a sign and a word, and its colour only repeats them.
const SIGNS = new Map([["balancing", "▶"], ["fault", "✖"], ["stopped", "■"], ["maintenance", "⚙"], ["stale", "⚠"]]);

const stateWord = (board) => (board.stopped && board.state === "idle" ? "stopped" : board.state);

function showBadge(element, state) {
  element.className = `badge ${SIGNS.has(state) ? state : ""}`;
  setText(element, `${SIGNS.get(state) ?? "●"} ${state}`);
}

export function showBoards(boards, chosenSerial, isCutOff, choose) {
  const list = byId("boards");
  list.hidden = boards.every((board) => board.serial === chosenSerial);
  fill(list, boards.map((board) => board.serial), (serial) => {
    const button = make("button", "", make("b"), make("span"), make("small"));
    button.onclick = () => choose(serial);
    return button;
  });
  boards.forEach((board, index) => {
    const button = list.children[index];
    const [name, badge, detail] = button.children;
    const isStale = isCutOff || Boolean(board.stale);
    const hasTwin = boards.some((other) => other !== board && other.label === board.label);
    const spread = board.spread_v === null ? "no reading" : millivolts(board.spread_v);
    button.setAttribute("aria-pressed", board.serial === chosenSerial);
    button.title = `${board.label} on ${board.port}`;
    setText(name, hasTwin ? `${board.label} ${board.serial.slice(-4)}` : board.label);
    showBadge(badge, isStale ? "stale" : stateWord(board));
    setText(detail, board.fault_names.join(", ") || (isStale ? "" : spread));
  });
}

// No other board takes the chosen one's place, where it would get that one's commands.
export function showAbsence(boards) {
  const why = boards?.length ? "The chosen board has not answered; wait, or choose another." : "Waiting for the first reading.";
  document.title = "evencell";
  setText(byId("name"), "evencell");
  fill(byId("about"), boards ? [why] : [], (text) => text);
}

export function showBoard(board, note, isStale) {
  const state = isStale ? "stale" : stateWord(board);
  document.title = `${state} · ${board.label} · evencell`;
  setText(byId("name"), board.label);
  showBadge(byId("state"), state);
  const words = [isStale && `last seen ${stateWord(board)}`, board.about, board.port, note, `up ${duration(board.time_s)}`];
  const marks = [board.bench && "BENCH", ...board.marks].filter(Boolean);
  const parts = [words.filter(Boolean).join(" · "), ...marks];
  fill(byId("about"), parts, (text, index) => make(index ? "mark" : "span", "", text));
  fill(byId("tiles"), tiles(board), ([title, value, detail]) =>
    make("div", "card", make("small", "", title), make("b", "", value), make("small", "", detail)),
  );
  showFlow(board);
}

function tiles(board) {
  const celsius = board.temperature_c === null ? "no reading" : `${board.temperature_c.toFixed(1)} °C`;
  const temperature = ["Temperature", celsius, ""];
  if (board.spread_v === null) return [["Spread", "no reading", ""], temperature];
  const cells = board.cell_v;
  const limits = board.limits_mv ? `goal ${board.limits_mv[1]} mV` : "";
  const extreme = (title, value) => [title, `${volts(value)} V`, `cell ${cells.indexOf(value) + 1}`];
  return [
    ["Spread", millivolts(board.spread_v), limits],
    extreme("Highest", Math.max(...cells)),
    extreme("Lowest", Math.min(...cells)),
    ["Pack", `${cells.reduce((sum, value) => sum + value).toFixed(2)} V`, `${cells.length} cells`],
    temperature,
  ];
}

function showFlow(board) {
  const cellsThat = (word) => board.flow.flatMap((flow, index) => (board.valid && flow === word ? [index + 1] : []));
  setText(byId("givers"), listed(cellsThat("gives")));
  setText(byId("takers"), listed(cellsThat("takes")));
  setText(byId("link"), board.gates_on ? "switching" : "gates off");
  byId("link").className = board.gates_on ? "on" : "";
  const dropped = board.dropped ? [["dropped frames", String(board.dropped)]] : [];
  fill(byId("readings"), [...board.readings, ...dropped], ([label, value]) =>
    make("div", "", make("dt", "", label), make("dd", "", value)),
  );
}

// Such as "cells 1, 3–5", or a count where that would be too long to read.
function listed(cells) {
  if (!cells.length) return "none";
  const firsts = cells.filter((cell) => !cells.includes(cell - 1));
  const lasts = cells.filter((cell) => !cells.includes(cell + 1));
  if (firsts.length > 6) return `${cells.length} cells`;
  const runs = firsts.map((first, index) => (first === lasts[index] ? first : `${first}–\u2060${lasts[index]}`));
  return `${cells.length > 1 ? "cells" : "cell"} ${runs.join(", ")}`;
}

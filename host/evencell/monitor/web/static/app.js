// Polls the boards' state, says when it is stale, and sends commands.

import { showAbsence, showBoard, showBoards } from "./board.js";
import { showCells } from "./cells.js";
import * as past from "./history.js";
import { byId, duration, fill, make } from "./page.js";
import * as player from "./player.js";
import { ask, poll, send, setToken, takeTokenFromAddress } from "./server.js";

const STALE_MS = 2000;
const ANSWER_MS = 5000;

let serial = new URLSearchParams(location.search).get("board") ?? "";
let state = null;
let heardMs = Date.now(); // this clock runs on while a phone sleeps
let refusal = null;
let answerTimer;

async function fetchState() {
  const [askedSerial, askedMs] = [serial, Date.now()];
  try {
    const answer = await ask("state", { board: serial, at_s: player.place() });
    if (askedSerial !== serial) return;
    [state, heardMs, refusal] = [answer, askedMs, null];
    serial = state.board?.serial ?? serial;
  } catch (error) {
    refusal = error.status ? error : null;
    return show();
  }
  player.follow(state.recording);
  show(); // first, so that the charts have their width
  past.follow(state.board, state.recording);
}

const isCutOff = () => Math.abs(Date.now() - heardMs) > STALE_MS;

function alerts() {
  const board = state?.board;
  const lines = (state?.troubles ?? []).map((text) => ["warning", text]);
  if (refusal && refusal.status !== 401) lines.unshift(["warning", refusal.message]);
  if (isCutOff()) {
    const silence = `No answer from the monitor for ${duration((Date.now() - heardMs) / 1000)}.`;
    if (state || !refusal) lines.unshift(["warning", `${silence} What you see is old, and the boards may still run.`]);
  } else if (board?.stale) {
    const age = board.age_s > 0 ? ` The readings are ${duration(board.age_s)} old.` : "";
    lines.unshift(["warning", board.stale + age]);
  }
  for (const { name, cell, message } of board?.faults ?? []) {
    lines.push(["", `✖ ${name}${cell === null ? "" : ` (cell ${cell})`}: ${message}`]);
  }
  return lines;
}

function show() {
  const board = state?.board;
  const isStale = isCutOff() || Boolean(board?.stale);
  document.body.classList.toggle("stale", isStale);
  document.body.classList.toggle("cut-off", isCutOff());
  fill(byId("alerts"), alerts(), ([kind, text]) => make("p", `alert ${kind}`, text));
  byId("login").hidden = refusal?.status !== 401;
  byId("board").hidden = byId("state").hidden = !board;
  byId("commands").hidden = !board || Boolean(state.recording);
  showBoards(state?.boards ?? [], board?.serial, isCutOff(), choose);
  if (!board) return showAbsence(state?.boards);
  // Stop is always worth a try.
  byId("start").disabled = isStale || board.state === "fault";
  byId("clear").disabled = isStale || !board.faults.length;
  byId("stop-all").hidden = state.boards.length < 2;
  showBoard(board, state.note, isStale);
  showCells(board, past.picked, (cell) => {
    past.pick(cell);
    show();
  });
}

function choose(chosen) {
  serial = chosen;
  history.replaceState(null, "", `?${new URLSearchParams({ board: serial })}`);
  refresh();
}

async function command(name, boards) {
  const say = (text, className) => {
    clearTimeout(answerTimer);
    Object.assign(byId("answer"), { textContent: text, className, hidden: false });
  };
  say(`Sending ${name}…`, "alert done");
  const failures = [];
  const one = (board) =>
    send({ board: board.serial, command: name, clock_s: state.clock_s }).catch((error) => {
      const why = error.status ? error.message : "The monitor did not answer, so it may not have been sent.";
      failures.push(`${board.label}: ${why}`);
    });
  await Promise.all(boards.map(one));
  // A failure stays until the next command, or a click on it.
  if (failures.length) return say(`✖ ${name} failed. ${failures.join(" ")}`, "alert");
  say(`✓ ${boards.length > 1 ? `All ${boards.length} boards` : boards[0].label} took ${name}.`, "alert done");
  answerTimer = setTimeout(() => (byId("answer").hidden = true), ANSWER_MS);
  refresh();
}

takeTokenFromAddress();
const refresh = poll(fetchState, 200);
player.onMove(refresh);
setInterval(() => isCutOff() && show(), 250);
for (const name of ["start", "stop", "clear"]) byId(name).onclick = () => command(name, [state.board]);
byId("stop-all").onclick = () => command("stop", state.boards);
byId("answer").onclick = () => (byId("answer").hidden = true);
byId("login").onsubmit = (event) => {
  event.preventDefault();
  setToken(byId("token").value);
  Object.assign(byId("token"), { value: "", placeholder: "Wrong? Try again." });
  refresh();
};
addEventListener("hashchange", takeTokenFromAddress);
document.addEventListener("visibilitychange", refresh);

"use strict";
// Polls a small state each second, and fetches the plot only when it would look different.
// Text from the session goes into the page as text nodes, never as markup.

const POLL_MS = 1000;
const ANSWER_MS = 8000;
const REDRAW_MS = { least: 1900, slowest: 10000, most: 30000 };
const PIXELS = 1000;
const IDLE_FOR_EACH_DRAWN = 20; // the browser may share its processor with the run

const byId = (id) => document.getElementById(id);
const plot = byId("plot");
const pageTitle = document.title;

let range = {}; // nothing, {last_s}, or {start_s, stop_s}
let drawn = null; // what the plot shows: its range and unit, and the state then
let state = null;
let fetching = false;
let dragging = false;
let answeredAt = new Date();

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// Rebuilding what has not changed would cost a layout, and the reader's selection.
function fill(node, data, build) {
  const key = JSON.stringify(data);
  if (node.shown !== key) node.replaceChildren(...build(data));
  node.shown = key;
}

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(ANSWER_MS) });
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response.json();
}

function showVerdict({ level, word, sentence, reasons = [] }, current, progress) {
  byId("verdict").className = `verdict ${level}`;
  setText(byId("status"), word);
  setText(byId("sentence"), [sentence, ...reasons].join(" "));
  document.title = `${word} · ${pageTitle}`;
  document.body.classList.toggle("old", !current);
  byId("progress").hidden = !progress;
  if (progress) {
    const end = new Date(Date.now() + 1000 * progress.left_s);
    const day = end.toDateString() === new Date().toDateString() ? {} : { weekday: "short" };
    const ends = end.toLocaleString([], { ...day, hour: "2-digit", minute: "2-digit" });
    byId("progress").firstChild.value = progress.done;
    setText(byId("progress").lastChild, `${progress.text}, ends about ${ends}`);
  }
}

function showState() {
  showVerdict(state.verdict, state.current, state.progress);
  setText(byId("cell"), state.cell);
  setText(byId("origin"), `${state.origin[0].toUpperCase()}${state.origin.slice(1)} data`);
  Object.assign(byId("origin"), { className: `origin ${state.origin}`, hidden: false });
  fill(byId("tiles"), state.tiles, (tiles) =>
    tiles.map(({ label, value, unit, note, alarming }) => {
      const figure = [element("span", "", element("b", "", value), ` ${unit}`), element("small", "", note)];
      return element("div", alarming ? "warn" : "", element("dt", "", label), element("dd", "", ...figure));
    }),
  );
}

function showTable(id, table) {
  byId(id).hidden = !table.rows.length;
  fill(byId(id).querySelector("table"), table, ({ headers, words, rows }) => {
    const row = (tag, texts) =>
      element("tr", "", ...texts.map((text, k) => element(tag, words.includes(k) ? "words" : "", text)));
    const body = rows.map((texts) => row("td", texts));
    return [element("thead", "", row("th", headers)), element("tbody", "", ...body)];
  });
}

function outdated() {
  if (drawn?.range !== range) return true;
  const waited = Date.now() - drawn.at;
  if (state.run !== drawn.state.run) return true;
  const rest_ms = Math.min(drawn.rest_ms * state.pages, REDRAW_MS.most); // open pages share the budget
  if (waited < rest_ms || (range.stop_s ?? Infinity) < drawn.state.time_s - 60) return false;
  if (state.notes !== drawn.state.notes) return true;
  const span_s = range.last_s ?? (range.stop_s ?? state.time_s) - (range.start_s ?? 0);
  const moved = (state.time_s - drawn.state.time_s) * PIXELS > span_s;
  return state.rows !== drawn.state.rows && (moved || waited > REDRAW_MS.most);
}

async function updatePlot() {
  if (fetching || dragging || document.hidden || !state || !outdated()) return;
  fetching = true;
  const asked = { range, state };
  try {
    const view = await get(`view?${new URLSearchParams(range)}`);
    if (asked.range === range && !dragging) await showView(view, asked);
  } finally {
    fetching = false;
  }
  if (asked.range !== range) await updatePlot();
}

async function showView(view, asked) {
  const first = !drawn;
  const hidden = new Set(plot.data?.filter((t) => t.visible === "legendonly").map((t) => t.name));
  for (const trace of view.figure.data) trace.visible = hidden.has(trace.name) ? "legendonly" : true;
  // Each panel scales itself to the window, so a drag chooses only the time.
  for (const [key, axis] of Object.entries(view.figure.layout)) {
    if (key.startsWith("yaxis")) axis.fixedrange = true;
  }
  drawn = { ...asked, at: Date.now(), unit_s: view.unit_s };
  await draw(plot, view.figure, { doubleClick: false, modeBarButtons: [["zoom2d", "pan2d", "toImage"]] });
  const rest_ms = first ? 0 : IDLE_FOR_EACH_DRAWN * (Date.now() - drawn.at);
  drawn.rest_ms = Math.min(Math.max(rest_ms, REDRAW_MS.least), REDRAW_MS.slowest);
  if (first) {
    plot.on("plotly_relayout", zoomed);
    plot.on("plotly_doubleclick", () => choose({}));
  }
  setText(byId("caption"), view.caption);
  showTable("events", view.events);
  showTable("steps", view.steps);
}

function zoomed(change) {
  if (!Object.keys(change).some((key) => key.startsWith("xaxis.range"))) return;
  const [start, stop] = plot.layout.xaxis.range.map((edge) => edge * drawn.unit_s);
  const start_s = Math.max(Math.min(start, stop), 0);
  choose({ start_s, stop_s: Math.max(start, stop, start_s + 0.001) });
}

function choose(chosen) {
  range = chosen;
  dragging = false;
  for (const button of document.querySelectorAll(".ranges button")) {
    const same = !("stop_s" in range) && button.dataset.last === String(range.last_s ?? "");
    button.setAttribute("aria-pressed", same);
  }
  updatePlot().catch(showLost);
}

function showLost() {
  const since = answeredAt.toLocaleTimeString();
  const sentence = `hil watch has not answered since ${since}, so what is shown is old. The run may be going on.`;
  showVerdict({ level: "bad", word: "No connection", sentence }, false, null);
}

async function poll() {
  try {
    state = await get("state");
    answeredAt = new Date();
    showState();
    await updatePlot();
  } catch {
    showLost();
  }
  setTimeout(poll, POLL_MS);
}

for (const button of document.querySelectorAll(".ranges button")) {
  const last_s = Number(button.dataset.last);
  button.addEventListener("click", () => choose(last_s ? { last_s } : {}));
}
plot.addEventListener("pointerdown", () => (dragging = true));
for (const kind of ["pointerup", "pointercancel"]) addEventListener(kind, () => (dragging = false), true);
poll();

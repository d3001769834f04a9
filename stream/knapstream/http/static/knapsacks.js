// Each knapsack's load: labelled bars for a few, a grid of cells for many. One tab stop serves them all.

import { $, count, element, exact, fill, percent, setText } from "./dom.js";

const MOST_BARS = 24;
const MOST_CELLS = 2000;
const byName = new Intl.Collator("en", { numeric: true }).compare;
const grid = $("knapsacks");
let knapsacks = [];
let tabStop = 0;

function create() {
  const parts = ["id", "load", "share"].map((className) => element("span", { className }));
  return element("button", { type: "button" }, ...parts);
}

function update(button, { id, capacity, used, packed }, index) {
  const label = `${id}: ${exact(used)} of ${exact(capacity)} used by ${count(packed, "item")}`;
  button.tabIndex = index === tabStop ? 0 : -1;
  if (button.ariaLabel === label) return;
  const [name, load, share] = button.children;
  button.ariaLabel = label;
  button.dataset.knapsack = name.textContent = id;
  share.textContent = capacity < 1000 && Number.isInteger(used + capacity) ? `${used}/${capacity}` : percent(used, capacity);
  load.style.setProperty("--load", percent(used, capacity));
}

function render() {
  const filter = $("knapsack-filter").value;
  const found = knapsacks.filter(({ id }) => id.includes(filter));
  const shown = found.slice(0, MOST_CELLS).sort((a, b) => byName(a.id, b.id));
  tabStop = Math.max(0, Math.min(tabStop, shown.length - 1));
  grid.className = shown.length > MOST_BARS ? "cells" : "bars";
  grid.style.setProperty("--cell", shown.length > 300 ? "9px" : shown.length > 100 ? "18px" : "32px");
  fill(grid, shown, create, update);
  setText($("knapsacks-note"), (shown.length < knapsacks.length ? `${exact(shown.length)} of ` : "") + exact(knapsacks.length));
  describe(grid.querySelector("button:hover") ?? grid.querySelector(":focus"));
}

function describe(button) {
  const hint = grid.className === "cells" ? "Each cell fills with its knapsack's load." : "";
  setText($("knapsack-hint"), button?.ariaLabel ?? (knapsacks.length ? `${hint} Pick one to list its items.` : "None yet."));
}

export function showKnapsacks(latest) {
  knapsacks = latest;
  render();
}

grid.addEventListener("keydown", (event) => {
  const columns = getComputedStyle(grid).gridTemplateColumns.split(" ").length;
  const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns, Home: -Infinity, End: Infinity }[event.key];
  if (step === undefined) return;
  event.preventDefault();
  grid.children[Math.max(0, Math.min(grid.children.length - 1, tabStop + step))].focus();
});
grid.addEventListener("focusin", ({ target }) => {
  tabStop = Math.max(0, [...grid.children].indexOf(target));
  render();
});
grid.addEventListener("pointerover", ({ target }) => describe(target.closest("button")));
$("knapsack-filter").addEventListener("input", render);

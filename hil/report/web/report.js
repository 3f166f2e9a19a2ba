"use strict";
// Draws the plots one at a time, nearest first, so that the page can be read at once.

const waiting = new Set(document.querySelectorAll(".plot"));

function drawNearest() {
  const distance = (plot) => Math.abs(plot.getBoundingClientRect().top);
  const plot = [...waiting].reduce((a, b) => (distance(b) < distance(a) ? b : a));
  waiting.delete(plot);
  return draw(plot, JSON.parse(plot.nextElementSibling.textContent));
}

async function drawAll() {
  while (waiting.size) {
    await drawNearest();
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.drawn = "all";
}

// A plot does not follow the paper's width by itself, and a folded table would print empty.
let folded = [];
addEventListener("beforeprint", () => {
  document.body.classList.add("printing");
  folded = [...document.querySelectorAll("details:not([open])")].filter(
    (details) => details.querySelectorAll("tbody tr").length <= 30,
  );
  for (const details of folded) details.open = true;
  while (waiting.size) drawNearest();
  fitPlots();
});
addEventListener("afterprint", () => {
  document.body.classList.remove("printing");
  for (const details of folded) details.open = false;
  fitPlots();
});

drawAll();

"use strict";
// How a plot behaves, in a report and on the live page alike.

const PLOT_CONFIG = {
  displaylogo: false,
  responsive: false,
  showTips: false,
  doubleClick: "reset",
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  toImageButtonOptions: { filename: "hil-plot", scale: 2 },
};

function draw(plot, figure, config = {}) {
  // A finger on a plot must scroll the page; the zoom button turns dragging on.
  const dragmode = plot.layout?.dragmode ?? (matchMedia("(pointer: coarse)").matches ? false : "zoom");
  const layout = { ...figure.layout, dragmode, width: plot.clientWidth };
  return Plotly.react(plot, figure.data, layout, { ...PLOT_CONFIG, ...config });
}

function fitPlots() {
  for (const plot of document.querySelectorAll(".js-plotly-plot")) {
    if (plot.clientWidth && plot.clientWidth !== plot.layout.width) {
      Plotly.relayout(plot, { width: plot.clientWidth });
    }
  }
}

let fitting;
new ResizeObserver(() => {
  clearTimeout(fitting);
  fitting = setTimeout(fitPlots, 100);
}).observe(document.querySelector("main"));

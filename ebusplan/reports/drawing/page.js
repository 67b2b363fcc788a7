"use strict";

const plots = JSON.parse(document.getElementById("plots").textContent);
const family = getComputedStyle(document.body).fontFamily;
const touch = matchMedia("(pointer: coarse)").matches;

// On a phone, marks sized for a desk would hide the map, and names or a colour bar would halve a heat map.
function fitPhone(traces, layout, isMap) {
  const axis = layout.yaxis;
  if (axis.ticktext) axis.ticktext = axis.ticktext.map((title) => title.split(" · ")[0]);
  const shrunk = (size) => size.map?.(shrunk) ?? 0.7 * size;
  for (const trace of traces) {
    if (isMap && trace.marker.size) trace.marker.size = shrunk(trace.marker.size);
    if (isMap && trace.textfont) trace.textfont.size = shrunk(trace.textfont.size);
    if (trace.colorbar) {
      trace.textfont.size = 8;
      Object.assign(trace.colorbar, { orientation: "h", yanchor: "bottom" }).title.side = "top";
    }
  }
}

function toggle(plot, button) {
  const visible = button.getAttribute("aria-pressed") === "false";
  button.setAttribute("aria-pressed", visible);
  for (const each of [...plot.data, ...(plot.layout.shapes ?? [])]) {
    if (each.name === button.dataset.mark) each.visible = visible;
  }
  Plotly.react(plot, plot.data, plot.layout);
}

async function draw(plot) {
  const { data, layout } = plots[plot.dataset.chart];
  const isMap = plot.classList.contains("map");
  layout.font.family = layout.hoverlabel.font.family = family;
  // A finger scrolls the page, until a map's pan button is pressed.
  layout.dragmode = !touch && (isMap ? "pan" : "zoom");
  if (plot.clientWidth < 420) fitPhone(data, layout, isMap);
  await Plotly.newPlot(plot, data, layout, {
    responsive: true,
    displaylogo: false,
    showTips: false,
    showAxisDragHandles: false,
    typesetMath: false,
    scrollZoom: false,
    doubleClick: "reset",
    displayModeBar: isMap,
    modeBarButtons: [["zoomIn2d", "zoomOut2d", "pan2d", "resetScale2d"]],
  });
  for (const button of plot.parentElement.querySelectorAll(".legend button")) {
    button.addEventListener("click", () => toggle(plot, button));
  }
}

// One chart at a time, so that the page can be read while the rest are drawn.
(async () => {
  for (const plot of document.querySelectorAll(".plot")) {
    await new Promise((resume) => setTimeout(resume));
    await draw(plot).catch(console.error);
  }
  document.body.dataset.drawn = "";
})();

// The day's profit and its split, drawn by Chart.js.

import { byId, draw } from "./dom.js";
import { compact, signed, time } from "./format.js";
import { PARTS } from "./tiles.js";

const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);
const line = (label, name, borderWidth) =>
  ({ label, data: [], borderColor: colour(name), backgroundColor: colour(name), borderWidth, pointRadius: 0 });

Chart.defaults.color = colour("dim");
Chart.defaults.borderColor = colour("line");
Chart.defaults.font.family = getComputedStyle(document.body).fontFamily;

const chart = new Chart(byId("profit-chart"), {
  type: "line",
  data: { datasets: [line("total", "text", 2), ...PARTS.map((part) => line(part, part, 1.25))] },
  options: {
    animation: false,
    maintainAspectRatio: false,
    interaction: { mode: "index", intersect: false },
    scales: {
      x: { type: "linear", bounds: "data", grid: { display: false }, ticks: { callback: time, maxTicksLimit: 7, includeBounds: false, maxRotation: 0, autoSkipPadding: 20 } },
      y: { beginAtZero: true, ticks: { callback: compact, maxTicksLimit: 6 } },
    },
    plugins: {
      legend: { align: "end", labels: { boxWidth: 12, boxHeight: 2 } },
      tooltip: {
        callbacks: {
          title: ([{ parsed }]) => `${time(parsed.x)} UTC`,
          label: ({ dataset, parsed }) => ` ${dataset.label} ${signed(parsed.y)}`,
        },
      },
    },
  },
});

let drawnUs = null;

export function drawProfits({ profits, reference }) {
  byId("day").hidden = profits.length < 2;
  if (profits.at(-1)?.[0] === drawnUs) return;
  drawnUs = profits.at(-1)?.[0];
  draw(byId("profit-unit"), reference);
  const [total, ...parts] = chart.data.datasets;
  total.data = profits.map(([x, ...split]) => ({ x, y: split.reduce((sum, part) => sum + part) }));
  parts.forEach((part, index) => (part.data = profits.map(([x, ...split]) => ({ x, y: split[index] }))));
  chart.update();
}

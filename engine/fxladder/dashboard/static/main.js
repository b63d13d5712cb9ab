// The connection, and what the page says of itself.

import { drawProfits } from "./chart-profit.js";
import { drawClients } from "./clients.js";
import { byId, draw, h } from "./dom.js";
import { time } from "./format.js";
import { drawLadders } from "./ladders.js";
import { drawPanels } from "./panels.js";
import { drawTiles } from "./tiles.js";

const SILENCE_MS = 4000;
const RETRY_MS = 1000;
const TRY_AGAIN_LATER = 1013;

let frame = null;

function connect() {
  const socket = new WebSocket(new URL("frames", location.href.replace(/^http/, "ws")));
  let watchdog = setTimeout(lose, SILENCE_MS);

  // A connection can die without closing, so silence counts too.
  function lose(event) {
    clearTimeout(watchdog);
    socket.onmessage = socket.onclose = null;
    socket.close();
    const cause = event?.code === TRY_AGAIN_LATER ? "The dashboard has too many browsers." : "No contact with the dashboard.";
    const since = frame ? ` Everything here is as of ${time(frame.now_us)} UTC.` : "";
    const alert = { level: "alarm", title: "Stale", detail: `${cause}${since} Reconnecting…` };
    drawStatus("Disconnected", [alert, ...(frame?.alerts ?? []).filter(({ title }) => title !== "Stale")]);
    setTimeout(connect, RETRY_MS);
  }

  socket.onclose = lose;
  socket.onmessage = ({ data }) => {
    frame = JSON.parse(data);
    drawFrame();
    // Only after drawing: a frame that cannot be drawn ends in the stale warning.
    clearTimeout(watchdog);
    watchdog = setTimeout(lose, SILENCE_MS);
    socket.send("next");
  };
}

function drawFrame() {
  document.querySelector("main").hidden = false;
  draw(byId("book"), frame.book);
  draw(byId("clock"), `${time(frame.now_us)} UTC`);
  drawStatus(frame.stale ? "Stale" : "Live", frame.alerts);
  drawTiles(frame);
  drawLadders(frame);
  drawPanels(frame);
  drawClients(frame);
  drawProfits(frame);
}

function drawStatus(status, alerts) {
  document.body.className = status.toLowerCase();
  // The tab's title carries the worst news to someone who is looking elsewhere.
  document.title = [alerts[0]?.title.toUpperCase(), frame?.book, "fxladder"].filter(Boolean).join(" · ");
  draw(byId("status"), status);
  draw(byId("alerts"), alerts.map(({ level, title, detail }) =>
    h("p", { class: level }, h("strong", { role: "alert" }, title), h("span", {}, detail))));
}

connect();

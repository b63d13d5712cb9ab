// The banners. They lie over the foot of the window, so that none moves a price.

import { byId, draw, h } from "./dom.js";

const list = byId("alerts");
const more = byId("more");

export function drawBanners(alerts) {
  draw(list, alerts.map(({ level, title, detail, steps = [] }) =>
    h("p", { class: level }, h("strong", { role: "alert" }, title),
      h("span", {}, detail, steps.map(([words, command]) => [` ${words} `, h("code", {}, command)])))));
  countHidden();
}

function countHidden() {
  const { top, bottom } = list.getBoundingClientRect();
  const hidden = [...list.children].filter((banner) => {
    const box = banner.getBoundingClientRect();
    return box.top < top - 1 || box.bottom > bottom + 1;
  });
  more.hidden = !hidden.length;
  draw(more, `${hidden.length} of ${list.children.length} banners out of view`);
}

list.onscroll = countHidden;
more.onclick = () => {
  const atEnd = list.scrollTop + list.clientHeight >= list.scrollHeight - 1;
  list.scrollTop = atEnd ? 0 : list.scrollTop + 0.8 * list.clientHeight;
};

// Drawing. Strings only ever become text nodes, so nothing from a topic can be markup.

export const byId = (id) => document.getElementById(id);

/** Describes an element. `--names` are CSS variables, and `onclick` is a function. */
export const h = (tag, props, ...children) => ({ tag, props, children });

/** Updates an element's children in place, so that focus, selections and clicks survive a frame. */
export function draw(parent, ...children) {
  const wanted = children.flat(Infinity).filter((child) => child);
  wanted.forEach((child, index) => {
    let node = parent.childNodes[index];
    if (!node || node.localName !== child.tag) {
      const fresh = child.tag ? document.createElement(child.tag) : new Text();
      if (node) node.replaceWith(fresh);
      else parent.append(fresh);
      node = fresh;
    }
    if (child.tag) {
      update(node, child.props);
      draw(node, child.children);
    } else if (node.data !== child) node.data = child;
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function update(element, props) {
  const before = element.drawnWith ?? {};
  for (const name in { ...before, ...props }) {
    const value = props[name];
    if (value === before[name]) continue;
    if (name === "onclick") element.onclick = value;
    else if (name.startsWith("--")) element.style.setProperty(name, value ?? "");
    else if (value) element.setAttribute(name, value);
    else element.removeAttribute(name);
  }
  element.drawnWith = props;
}

export const note = (text) => h("p", { class: "note" }, text);

/** A bar from the middle of its track. A share of ±1 reaches an end. */
export function gauge(share, kind = "") {
  const reach = Math.max(-1, Math.min(1, share || 0));
  return h("span", { class: `gauge ${kind}` },
    h("i", { class: reach < 0 ? "down" : "up", "--from": Math.min(reach, 0), "--span": Math.abs(reach) }));
}

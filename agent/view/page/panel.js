// The figures, the table of robots and the events. Names only ever become text nodes.

export function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function holding(tag, ...children) {
  const parent = document.createElement(tag);
  parent.append(...children);
  return parent;
}

function robotRow(robot, colour) {
  const name = element("td", robot.name);
  name.style.color = colour;
  const links = element("td", robot.links.join(", "), "live");
  links.title = links.textContent;
  const keyframes = element("td", robot.keyframes.toLocaleString("en"));
  const activity = element("td", robot.activity, "live");
  return holding("tr", name, element("td", robot.frame), keyframes, activity, links);
}

function fill(id, children) {
  document.getElementById(id).replaceChildren(...children);
}

// A line that stays keeps its element, and so how far it is scrolled.
function showDetails(details) {
  const cells = document.getElementById("details").children;
  if (cells.length !== 2 * details.length) {
    fill("details", details.flatMap(() => [element("dt", ""), element("dd", "")]));
  }
  details.flat().forEach((text, at) => (cells[at].textContent = text));
}

export function showState(state) {
  document.body.classList.toggle("saved", !state.live);
  document.title = `Covey: ${state.title}`;
  fill("title", [state.title]);
  fill(
    "facts",
    state.facts.map(([name, value]) => holding("div", element("dt", name), element("dd", value))),
  );
  showDetails(state.details.filter(([, text]) => text));
  fill(
    "robots",
    state.robots.map((robot) => robotRow(robot, state.colours[robot.name])),
  );
  fill(
    "events",
    state.events.reverse().map(([at, text]) => holding("li", element("time", `${at.toFixed(1)} s`), text)),
  );
}

// Draws what interactive.py computed. Labels enter the page as text nodes, never as markup.

const fill = (element, attributes, children) => {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat(3).filter(Boolean));
  return element;
};
const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const trace = (lines) => lines.map((points) => `M${points.join("L")}`).join("");

// The same arrow as on the static maps. A negative width runs against the curve.
function arrow(curve, signed, widest, kind) {
  const [a, b, c] = signed < 0 ? [...curve].reverse() : curve;
  const at = (t) => [0, 1].map((i) => (1 - t) ** 2 * a[i] + 2 * t * (1 - t) * b[i] + t * t * c[i]);
  const upTo = (end) => trace([Array.from({ length: 7 }, (_, k) => at((end * k) / 6))]);
  const width = Math.abs(signed);
  if (!width) return svg("path", { class: `${kind} idle`, d: upTo(1), "stroke-width": 0.4 });
  const length = Math.hypot(c[0] - a[0], c[1] - a[1]) || 1;
  const head = Math.min(1.1 * width + 0.55 * widest, 0.6 * length);
  const [x, y] = at(1 - head / length);
  const wing = (width / 2 + 0.35 * head) / (Math.hypot(c[0] - x, c[1] - y) || 1);
  const [dx, dy] = [(y - c[1]) * wing, (c[0] - x) * wing];
  return [
    svg("path", { class: kind, d: upTo(1 - (0.9 * head) / length), "stroke-width": Math.max(width, 0.4) }),
    svg("polygon", { class: kind, points: [c, [x + dx, y + dy], [x - dx, y - dy]].join(" ") }),
  ];
}

// Each view below returns its element, and a function that shows one stop of the slider.

function mapView({ map, days, taxes }, day) {
  const layer = svg("g", {});
  const picture = svg("svg", { viewBox: `0 0 ${map.size.join(" ")}`, role: "img", class: "map" },
    map.land.map((ring) => svg("path", { class: "land", d: trace([ring]) })),
    layer,
    map.names.map(([name, [x, y]]) => svg("text", { x, y, class: "name" }, name)));
  const show = (stop) => {
    const { widths, congested, built, unbuilt, shades, texts } = map.frames[stop][day];
    const { curves, branches, lines } = map;
    const hidden = ([a, , c]) => Math.hypot(c[0] - a[0], c[1] - a[1]) < map.radius;
    const kind = (k) => `flow${congested.includes(k) ? " congested" : ""}${k < lines ? "" : " link"}`;
    const blackOnTop = [...widths.keys()].filter((k) => !congested.includes(k) && !unbuilt.includes(k)).concat(congested);
    layer.replaceChildren(svg("g", {},
      built.map((k) => svg("path", { class: "band", d: `M${curves[k][0]}Q${curves[k].slice(1)}`,
        "stroke-width": Math.abs(widths[k]) + 0.8 * map.widest })),
      blackOnTop.map((k) => arrow(curves[k], widths[k], map.widest, kind(k))),
      congested.map((k) => curves[k]).filter(hidden).map(([, [cx, cy]]) => svg("circle", { cx, cy, r: 1.5 * map.radius })),
      map.nodes.map(([x, y], k) => {
        const [shade, ink] = map.shades[shades[k]];
        return [
          svg("circle", { cx: x, cy: y, r: map.radius, fill: shade, "stroke-width": map.radius / 14 }),
          texts[k] && svg("text", { x, y, fill: ink, "font-size": Math.min(8, 28 / texts[k].length) }, texts[k]),
        ];
      })));
    const full = congested.length > 8 ? `${congested.length} lines` : congested.map((k) => branches[k]).join(", ");
    picture.setAttribute("aria-label",
      `Map of flows and prices. ${days[day]}, at ${taxes[stop]}. At their limit: ${full || "none"}.`);
  };
  return [html("figure", { class: "day" }, html("figcaption", {}, days[day]), picture), show];
}

function mapKey({ map, note }) {
  // Widths are in the map's own units, so they scale with it: see --unit.
  const key = (name, kind, width) => html("span", {},
    html("i", { class: `stroke ${kind}`, style: `height: calc(${width} * var(--unit, 1px))` }), name);
  const ramp = map.shades.slice(0, -1).map(([shade]) => shade);
  const unpriced = map.frames[0][0].shades.includes(ramp.length);
  return html("p", { class: "key" },
    map.samples.map(([name, width]) => key(name, "", width)),
    map.curves.length > 0 && key("At its limit", "congested", 3),
    map.curves.length > map.lines && key("Link (HVDC)", "link", 3),
    map.frames.some(([{ built }]) => built.length) && key("Built", "band", 6),
    html("span", {}, `Price ${map.clipped ? "≤ " : ""}${map.range[0]}`,
      html("i", { class: "ramp", style: `background: linear-gradient(to right, ${ramp})` }),
      `${map.clipped ? "≥ " : ""}${map.range[1]} €/MWh`),
    unpriced && html("span", {}, "○ No price"),
    note && html("span", {}, note));
}

function barView(kind, title, units, { names, colours, shares, texts }) {
  const bars = colours.map((colour) => html("i", { style: `background: ${colour}` }));
  const values = names.map(() => html("td", {}));
  const table = html("table", { class: `bars ${kind}` },
    html("caption", {}, `${title} `, html("small", {}, units)),
    names.map((name, k) => html("tr", {},
      html("th", { scope: "row" }, name), html("td", { class: "bar" }, bars[k]), values[k])));
  const show = (stop) => names.forEach((_, k) => {
    bars[k].style.width = `${shares[stop][k]}%`;
    values[k].textContent = texts[stop][k];
  });
  return [table, show];
}

function storageView({ shares, most, ends }) {
  const line = svg("path", { class: "rise" });
  const picture = svg("svg", { viewBox: "0 0 260 136", role: "img", class: "chart", "aria-label": "Energy in store over time" },
    svg("path", { class: "grid", d: "M0,18H260M0,118H260" }), line,
    svg("text", { x: 0, y: 8, class: "start" }, most),
    svg("text", { x: 0, y: 129, class: "start" }, ends[0]),
    ends[1] !== ends[0] && svg("text", { x: 260, y: 129, class: "end" }, ends[1]));
  const show = (stop) => line.setAttribute("d",
    trace([shares[stop].map((share, k, all) => [(260 * k) / (all.length - 1 || 1), 118 - share])]));
  return [html("figure", { class: "storage" }, html("figcaption", {}, "In store ", html("small", {}, "MWh, all stores")), picture), show];
}

function priceView({ days, prices: { rows, texts } }) {
  const cells = rows.map(() => days.map(() => html("td", {})));
  const table = html("table", { class: "prices" },
    html("caption", {}, "Prices ", html("small", {}, "€/MWh")),
    html("tr", {}, html("td", {}), days.map((day) => html("th", { scope: "col" }, day))),
    rows.map((name, k) => html("tr", {}, html("th", { scope: "row" }, name), cells[k])));
  const show = (stop) =>
    cells.forEach((row, k) => row.forEach((cell, day) => (cell.textContent = texts[stop][k][day])));
  return [table, show];
}

function frontierView({ accuracy, frontier: { emissions, production, rises, jumps, best, stops } }) {
  const left = 8 + 7 * Math.max(...production.ticks.map(([, text]) => text.length), 3);
  const [right, top, bottom] = [245, 18, 170];
  const place = ([x, y]) => [left + x * (right - left), bottom - y * (bottom - top)];
  const path = (kind, lines) => svg("path", { class: kind, d: trace(lines.map((line) => line.map(place))) });
  const size = best.length > 20 ? 2 : 4;
  const point = svg("circle", { class: "now", r: 6.5 });
  const picture = svg("svg", { viewBox: "0 0 260 204", role: "img", class: "chart frontier" },
    emissions.ticks.map(([x, text]) => [path("grid", [[[x, 0], [x, 1]]]),
      svg("text", { x: place([x, 0])[0], y: bottom + 10 }, text)]),
    production.ticks.map(([y, text]) => [path("grid", [[[0, y], [1, y]]]),
      svg("text", { x: left - 4, y: place([0, y])[1], class: "end" }, text)]),
    svg("text", { x: (left + right) / 2, y: bottom + 26 }, "Emissions (t/h)"),
    svg("text", { x: 0, y: 7, class: "start" }, "Production (MW)"),
    path("rise", rises), path("rise jump", jumps),
    best.map(place).map(([x, y]) => svg("path", { class: "best",
      d: trace([[[x - size, y], [x, y - size], [x + size, y], [x, y + size]]]) })),
    point);
  const show = (stop) => {
    const [cx, cy] = place(stops[stop]);
    fill(point, { cx, cy }, []);
    picture.setAttribute("aria-label",
      `Production against emissions. Now ${production.texts[stop]} MW and ${emissions.texts[stop]} t/h.`);
  };
  const key = html("p", { class: "key" }, html("span", {}, "◯ This stop"),
    html("span", {}, html("b", {}, "◆"), "Best for some weight"),
    jumps.length > 0 && html("span", {}, html("i", { class: "stroke jump" }), "Jump"));
  return [html("figure", {}, html("figcaption", {}, "The frontier ", accuracy && html("small", {}, `within ${accuracy} %`)), picture, key), show];
}

function build(data) {
  const maps = data.days.map((_, day) => mapView(data, day));
  const named = Object.entries({
    Production: barView("portfolio", "Production", "MW, day-weighted", data.portfolio),
    Frontier: frontierView(data),
    Prices: priceView(data),
    Built: data.built.names.length > 0 && barView("built", "Built", "MW", data.built),
    Storage: data.storage && storageView(data.storage),
  }).filter(([, view]) => view);
  const charts = named.map(([, view]) => view);
  const slider = html("input", { type: "range", id: "tax", min: 0, max: data.taxes.length - 1, value: 0 });
  const [tax, totals, event] = ["tax", "totals", "event"].map((name) => html("span", { class: name }));
  const show = () => {
    const stop = slider.valueAsNumber;
    const { production, emissions } = data.frontier;
    tax.textContent = data.taxes[stop];
    totals.textContent = `${production.texts[stop]} MW, emitting ${emissions.texts[stop]} t/h`;
    event.textContent = event.title = data.events[stop];
    slider.setAttribute("aria-valuetext", `${tax.textContent}: ${totals.textContent}. ${event.textContent}`);
    for (const [, showStop] of [...maps, ...charts]) showStop(stop);
  };
  slider.addEventListener("input", show);

  // A phone has room for one view at a time, under the slider that moves it.
  const names = [...data.days.map((day) => `Map: ${day}`), ...named.map(([name]) => name)];
  const chooser = html("select", { "aria-label": "View" }, names.map((name) => html("option", {}, name)));
  const choose = () => [...maps, ...charts].forEach(([view], k) => view.classList.toggle("chosen", k === chooser.selectedIndex));
  chooser.addEventListener("change", choose);

  const card = html("section", { "aria-label": `${data.name} explorer`, style: `--days: ${maps.length}` },
    html("header", {}, html("label", { for: "tax" }, data.name), tax, totals),
    slider, event, chooser,
    html("div", { class: "maps" }, maps.map(([map]) => map), mapKey(data)),
    html("div", { class: "charts" }, charts.map(([chart]) => chart)));
  // On a plain key the book would turn its page, and Jupyter change cell. Shortcuts pass.
  card.addEventListener("keydown", (key) => {
    if (!(key.ctrlKey || key.metaKey || key.altKey || ["Enter", "Escape"].includes(key.key))) key.stopPropagation();
  });
  const rescale = new ResizeObserver(() => {
    const width = Math.max(...maps.map(([map]) => map.lastChild.clientWidth));
    card.style.setProperty("--unit", `${width / data.map.size[0]}px`);
  });
  maps.forEach(([map]) => rescale.observe(map));
  choose();
  show();
  return card;
}

function define(tag, style) {
  if (customElements.get(tag)) return;
  customElements.define(tag, class extends HTMLElement {
    connectedCallback() {
      if (this.shadowRoot) return;
      const data = JSON.parse(this.dataset.explorer);
      this.attachShadow({ mode: "open" }).append(html("style", {}, style), build(data));
    }
  });
}

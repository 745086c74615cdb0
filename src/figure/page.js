// @ts-check
// Makes the charts that `page.rs` drew respond. Text from the data goes in only as `textContent`.
"use strict";

/** @typedef {(number | null)[]} List */
/** @typedef {{label: string, unit: string[] | "share" | "clock" | null, ends: number[], isLog: boolean}} Axis */
/** @typedef {{name: string, colour: string, bands: string[], isCloud: boolean}} Series */
/** @typedef {{corner: number[], plot: number[], axes: Axis[], isTurned: boolean, series: Series[], heat: string | null}} Frame */
/** @typedef {[frame: number, lists: number[][]]} Chart */
/** @typedef {{range: number[], colours: string[], columns: {name: string, lists: number[]}[]}} View */
/** @typedef {{times: string[], places: {name: string, note: string, details: Chart[]}[], layers: View[][]}} Atlas */
/** @typedef {{text: string, colour?: string}} Line */

/** @type {(selector: string, root?: ParentNode) => any} */
const one = (selector, root = document) => root.querySelector(selector);
/** @type {(selector: string, root?: ParentNode) => any[]} */
const all = (selector, root = document) => Array.from(root.querySelectorAll(selector));

/** @type {{lists: List[], frames: Frame[], charts: Chart[], map: Atlas | null}} */
const data = JSON.parse(one("#data").textContent);
/** @type {HTMLElement} */
const tip = one("#tip");
/** The names of the series that are switched off. @type {Set<string>} */
const off = new Set();

/** @type {(value: number | null, unit?: Axis["unit"]) => string} */
function show(value, unit) {
  if (value === null) return "none";
  if (Array.isArray(unit)) return unit[Math.round(value)];
  if (unit === "share") return `${Number((100 * value).toPrecision(4))}%`;
  if (unit !== "clock") return String(value);
  const minute = Math.round(value) % 1440;
  return [Math.floor(minute / 60), minute % 60].map((part) => String(part).padStart(2, "0")).join(":");
}

/** @type {(axis: Axis, value: number | null) => string} */
const named = (axis, value) => `${axis.label} ${show(value, axis.unit)}`.trim();

/** The twin of `Chart::place`. @type {(frame: Frame, x: number, y: number) => number[]} */
function place(frame, x, y) {
  const [across, up] = (frame.isTurned ? [y, x] : [x, y]).map((value, side) => {
    const axis = frame.axes[side];
    const [at, start, end] = [value, ...axis.ends].map((it) => (axis.isLog ? Math.log(it) : it));
    return (at - start) / (end - start);
  });
  return [across * frame.plot[0], (1 - up) * frame.plot[1]];
}

/** @type {(list: List, distance: (value: number, at: number) => number) => {at: number, gap: number}} */
function nearest(list, distance) {
  const best = { at: -1, gap: Infinity };
  list.forEach((value, at) => {
    const gap = value === null ? Infinity : Math.abs(distance(value, at));
    if (gap < best.gap) Object.assign(best, { at, gap });
  });
  return best;
}

/** @type {(frame: Frame, lists: List[], pointer: number[]) => Line[]} */
function cellAt(frame, [xs, ys, values], pointer) {
  const column = nearest(xs, (x) => place(frame, x, 0)[0] - pointer[0]).at;
  const row = nearest(ys, (y) => place(frame, 0, y)[1] - pointer[1]).at;
  return [
    { text: `${named(frame.axes[1], ys[row])}, ${named(frame.axes[0], xs[column])}` },
    { text: `${frame.heat}: ${show(values[row * xs.length + column])}` },
  ];
}

/** Each series that has a point at the nearest `x`. @type {(frame: Frame, lists: List[][], pointer: number[]) => Line[]} */
function pointsAt(frame, lists, pointer) {
  const side = frame.isTurned ? 1 : 0;
  const [across, along] = [frame.axes[side], frame.axes[1 - side]];
  const found = frame.series
    .map((series, number) => {
      const [xs, ys, ...edges] = lists[number];
      const { at, gap } = nearest(xs, (x, at) => {
        const point = place(frame, x, ys[at] ?? 0);
        const gaps = point.map((value, side) => value - pointer[side]);
        return series.isCloud ? Math.hypot(...gaps) : gaps[side];
      });
      return { series, gap, x: xs[at], y: ys[at], edges: edges.map((edge) => edge[at]) };
    })
    .filter((point) => !off.has(point.series.name) && point.gap < Infinity);
  if (found.length === 0) return [];
  const { x } = found.reduce((a, b) => (b.gap < a.gap ? b : a));
  // A thinned series may have no point at that very place, so it names its own.
  const lines = found
    .filter((point) => point.x === x || point.gap < 3)
    .map(({ series, x: own, y, edges }) => {
      const bands = series.bands
        .map((name, at) => ({ name, ends: edges.slice(2 * at, 2 * at + 2) }))
        .filter(({ ends }) => !ends.includes(null))
        .map(({ name, ends }) => ` (${name}: ${ends.map((end) => show(end, along.unit)).join(" to ")})`);
      const where = own === x ? "" : ` at ${show(own, across.unit)}`;
      const name = series.isCloud ? along.label : series.name;
      return { text: `${name}${where}: ${show(y, along.unit)}${bands.join("")}`, colour: series.colour };
    });
  return [{ text: named(across, x) }, ...lines];
}

/** @type {(event: PointerEvent, lines: Line[]) => void} */
function tell(event, lines) {
  tip.hidden = lines.length === 0;
  tip.replaceChildren(
    ...lines.map(({ text, colour }) => {
      const line = document.createElement("div");
      line.textContent = text;
      if (colour) line.insertBefore(document.createElement("i"), line.firstChild).style.background = colour;
      return line;
    }),
  );
  /** @type {(at: number, size: number, room: number) => string} */
  const beside = (at, size, room) => `${Math.max(0, at + 14 + size < room ? at + 14 : at - 14 - size)}px`;
  tip.style.left = tip.style.top = "0";
  const { width, height } = tip.getBoundingClientRect();
  tip.style.left = beside(event.clientX, width, innerWidth);
  tip.style.top = beside(event.clientY, height, innerHeight);
}

/** @type {(svg: SVGSVGElement, lines: (event: PointerEvent) => Line[]) => void} */
function onHover(svg, lines) {
  svg.onpointermove = svg.onpointerdown = (event) => tell(event, lines(event));
  svg.onpointerleave = (event) => tell(event, []);
}

/** @type {(svg: SVGSVGElement, chart: Chart) => void} */
function watch(svg, [number, numbers]) {
  const frame = data.frames[number];
  const lists = numbers.map((own) => own.map((list) => data.lists[list]));
  onHover(svg, (event) => {
    const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM()?.inverse());
    const pointer = [x - frame.corner[0], y - frame.corner[1]];
    if (pointer.some((at, side) => at < -8 || at > frame.plot[side] + 8)) return [];
    return frame.heat === null ? pointsAt(frame, lists, pointer) : cellAt(frame, lists[0], pointer);
  });
}

function applyToggles() {
  for (const box of all("[data-toggle]")) box.checked = !off.has(box.dataset.toggle);
  for (const group of all("[data-series]")) group.classList.toggle("off", off.has(group.dataset.series));
  for (const svg of all("[data-chart]")) {
    svg.classList.toggle("off", Boolean(one("[data-series]", svg)) && !one("[data-series]:not(.off)", svg));
  }
}

/** Puts a place's numbers into a hollow chart. @type {(chart: Chart) => Element} */
function fill(chart) {
  const [number, numbers] = chart;
  const element = one(`#frame${number}`).content.firstElementChild.cloneNode(true);
  all("[data-series]", element).forEach((group, series) => {
    const [xs, ys] = numbers[series].map((list) => data.lists[list]);
    const points = xs.flatMap((x, at) => {
      const y = ys[at];
      return x === null || y === null ? [] : [place(data.frames[number], x, y).join(" ")];
    });
    one(".line", group).setAttribute("d", points.length > 0 ? `M${points.join("L")}` : "");
    one(".dots", group)?.setAttribute("d", points.map((point) => `M${point}h.01`).join(""));
  });
  watch(one("svg", element), chart);
  return element;
}

/** The twin of `View::panel`. @type {(view: View, values: (number | null)[]) => string} */
function shade({ range: [low, high], colours }, [first, second]) {
  if (first === null || second === null) return "#fff";
  const value = second === undefined ? first : second > first ? second : -first;
  const share = Math.min(1, Math.max(0, (value - low) / (high - low)));
  return colours[Math.round(share * (colours.length - 1))];
}

/** @type {(map: Atlas) => void} */
function startMap({ times, places, layers }) {
  const [slider, layer, chosen, play, detail] = ["#time", "#layer", "#place", "#play", "#detail"].map((id) => one(id));
  /** @type {(view: View, place: number) => (number | null)[]} */
  const valuesOf = (view, place) => view.columns.map((column) => data.lists[column.lists[place]][slider.value]);

  function paint() {
    one("#now").textContent = times[slider.value];
    slider.setAttribute("aria-valuetext", times[slider.value]);
    all(".layer").forEach((element, at) => (element.hidden = at !== layer.selectedIndex));
    for (const svg of all(".layer:not([hidden]) [data-view]")) {
      const view = layers[layer.value][svg.dataset.view];
      for (const spot of all("[data-place]", svg)) spot.setAttribute("fill", shade(view, valuesOf(view, spot.dataset.place)));
    }
  }

  function choose() {
    for (const spot of all(".chosen")) spot.classList.remove("chosen");
    detail.hidden = chosen.value === "";
    if (detail.hidden) return;
    for (const spot of all(`[data-place="${chosen.value}"]`)) {
      spot.classList.add("chosen");
      spot.parentNode.append(spot);
    }
    const { name, note, details } = places[chosen.value];
    one("h3", detail).textContent = name;
    one("p", detail).textContent = note;
    one(".charts", detail).replaceChildren(...details.map(fill));
    applyToggles();
  }

  /** @type {(event: Event) => string | undefined} */
  const placeOf = (event) => /** @type {SVGElement} */ (event.target).dataset.place;
  for (const svg of all("[data-view]")) {
    onHover(svg, (event) => {
      const [at, view] = [Number(placeOf(event)), layers[layer.value][svg.dataset.view]];
      if (Number.isNaN(at)) return [];
      const unit = view.columns.length > 1 ? "share" : null;
      const lines = valuesOf(view, at).map((value, column) => `${view.columns[column].name}: ${show(value, unit)}`);
      return [`${places[at].name}, ${times[slider.value]}`, ...lines].map((text) => ({ text }));
    });
    svg.onclick = (/** @type {Event} */ event) => {
      chosen.value = placeOf(event) ?? chosen.value;
      choose();
      detail.scrollIntoView({ block: "nearest" });
    };
  }

  let timer = 0;
  function step() {
    slider.stepUp();
    paint();
    if (slider.value === slider.max) play.click();
  }
  play.onclick = () => {
    clearInterval(timer);
    if (!timer && slider.value === slider.max) slider.value = 0;
    timer = timer ? 0 : setInterval(step, Math.min(900, 10000 / times.length));
    play.textContent = timer ? "Pause" : "Play";
    paint();
  };
  slider.oninput = layer.onchange = paint;
  chosen.onchange = choose;
  // A browser may restore the controls on a reload.
  paint();
  choose();
}

for (const svg of all("[data-chart]")) watch(svg, data.charts[svg.dataset.chart]);
document.addEventListener("change", (event) => {
  const { checked, dataset } = /** @type {HTMLInputElement} */ (event.target);
  if (dataset.toggle === undefined) return;
  off[checked ? "delete" : "add"](dataset.toggle);
  applyToggles();
});
applyToggles();
if (data.map) startMap(data.map);

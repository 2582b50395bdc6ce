// Line charts, each with a readout of the values under the pointer or the keyboard's cursor.

const DIGIT = 7.5; // px, at most
const coloured = (colour) => ({ style: `--colour: var(--c${colour % 8})` });
const widest = (labels) => DIGIT * Math.max(...labels.map((label) => String(label).length));

// The labels of the x axis, as [place, text, row]. Names take two rows where one is too short.
function xLabels({ names }, end, length) {
  if (names) {
    const rows = widest(names) > length / names.length ? 2 : 1;
    return names.map((name, n) => [n + 0.5, name, n % rows]);
  }
  const count = Math.min(Math.max(length / 90, 5), length / (widest([end]) + DIGIT));
  return ticksTo(end, count, 1).filter((tick) => tick <= end).map((tick) => [tick, tick, 0]);
}

// The drawing, and how far across it each value lies.
function plot({ x, y, series }, width) {
  const yTicks = ticksTo(y.max ?? Math.max(0, ...series.flatMap((each) => each.values)), 5);
  const places = x.values ?? x.names.map((_, n) => n + 0.5);
  const end = x.names ? x.names.length : places.at(-1);
  const height = 210, left = 24 + widest([100, ...yTicks]), right = width - widest([100, end]) / 2;
  const xTicks = xLabels(x, end, right - left);
  const top = 10, bottom = height - 36 - 13 * Math.max(...xTicks.map(([, , row]) => row));
  const across = (value) => left + ((right - left) * value) / end;
  const up = (value) => bottom - (bottom - top) * Math.min(value / yTicks.at(-1), 1);

  const middle = { "text-anchor": "middle" };
  const parts = [
    ...yTicks.flatMap((tick) => [
      svg("line", { x1: left, x2: right, y1: up(tick), y2: up(tick) }),
      svg("text", { x: left - 6, y: up(tick) + 4, "text-anchor": "end" }, tick),
    ]),
    ...xTicks.map(([at, name, row]) =>
      svg("text", { x: across(at), y: bottom + 18 + 14 * row, ...middle }, name)),
    svg("text", { x: (left + right) / 2, y: height - 2, ...middle }, x.label),
    svg("text", { transform: `translate(10 ${(top + bottom) / 2}) rotate(-90)`, ...middle }, y.label),
    svg("line", { class: "cursor", y1: top, y2: bottom, visibility: "hidden" }),
  ];
  for (const { colour, values } of [...series].reverse()) {
    const points = values.flatMap((value, n) => (value === null ? [] : [[across(places[n]), up(value)]]));
    const path = points.map((point, n) => `${n ? "L" : "M"}${point}`).join("");
    const dots = points.length > 12 ? [] : points.map(([cx, cy]) => svg("circle", { cx, cy, r: 3.5 }));
    parts.push(svg("g", coloured(colour), svg("path", { d: path }), ...dots));
  }
  const drawing = svg("svg", { viewBox: `0 0 ${width} ${height}`, "aria-hidden": true }, ...parts);
  return [drawing, places.map(across)];
}

// Gives the function that draws it.
function addChart(holder, chart) {
  const { title, x, series } = chart;
  const canvas = html("div", { tabindex: 0, role: "group", "aria-label": title });
  const readout = html("p", { role: "status" });
  const legend = series.map((each) => html("span", coloured(each.colour), each.name));
  holder.append(html("figure", {},
    html("figcaption", {}, title), html("div", { class: "legend" }, ...legend), canvas, readout));

  let drawing, places, cursor = 0;
  function read(n) {
    cursor = clamp(n, 0, places.length - 1);
    const at = places[cursor];
    filled(drawing.querySelector(".cursor"), { x1: at, x2: at, visibility: "visible" }, []);
    const values = series.map(({ colour, values }) =>
      html("span", coloured(colour), values[cursor]?.toFixed(2) ?? "-"));
    readout.replaceChildren(
      html("span", { class: "legend" }, `${x.label}: ${(x.names ?? x.values)[cursor]}`, ...values));
  }
  canvas.onpointerdown = canvas.onpointermove = (event) => {
    const gaps = places.map((place) => Math.abs(canvas.getBoundingClientRect().left + place - event.clientX));
    read(gaps.indexOf(Math.min(...gaps)));
  };
  canvas.onfocus = () => read(cursor);
  onKeys(canvas, { ArrowLeft: () => read(cursor - 1), ArrowRight: () => read(cursor + 1) });

  // Drawn at its real width, so that text has one size in every chart and on every screen.
  return () => {
    [drawing, places] = plot(chart, canvas.clientWidth || 300);
    canvas.replaceChildren(drawing);
    if (readout.hasChildNodes()) read(cursor);
  };
}

{
  const charts = dataOf("chart-data");
  const draws = [...document.querySelectorAll("[data-charts]")].flatMap((holder) =>
    charts[holder.dataset.charts].map((chart) => addChart(holder, chart)));
  const drawAll = () => draws.forEach((draw) => draw());
  drawAll();
  addEventListener("resize", drawAll);
  addEventListener("toggle", drawAll, true);
}

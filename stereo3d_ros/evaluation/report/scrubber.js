// The camera view and the BEV, frame by frame.
{
  const { count, reach, measures, frames } = dataOf("frame-data");
  const byId = (id) => document.getElementById(id);
  const LAYERS = {
    result: "boxes", found: "found", false: "false", missed: "missed", true: "truth",
    ignored: "not counted", occupancy: "occupied", lidar: "LiDAR",
  };
  const TAGGED = ["missed", "false", "found", "result"];
  const hidden = new Set(["ignored"]);
  let shown = 0, playing = null, zoomed = false;

  const visible = (frame) => frame.shapes.filter((shape) => !hidden.has(shape.kind));
  const outline = (shape, d) =>
    svg("path", { d, class: `shape ${shape.kind}` }, svg("title", {}, `${shape.text} (${LAYERS[shape.kind]})`));

  function drawCamera(frame) {
    const [width, height] = frame.size, view = byId("camera");
    view.setAttribute("viewBox", `-0.5 -0.5 ${width} ${height}`);
    const size = 12 / (view.getScreenCTM()?.a || 1);
    const backdrop = frame.image
      ? svg("image", { href: frame.image, x: -0.5, y: -0.5, width, height, preserveAspectRatio: "none" })
      : svg("text", { x: size, y: 2 * size, "font-size": size }, "No camera image");
    view.replaceChildren(backdrop, ...visible(frame).map((shape) => outline(shape, shape.camera)));

    // Near objects get their tags first. A tag with no room is left to the tooltip.
    const taken = [];
    const tagged = visible(frame).filter(({ kind }) => TAGGED.includes(kind));
    for (const { tag, at, kind } of tagged.sort((a, b) => a.range - b.range)) {
      const length = 0.64 * size * tag.length;
      const x = Math.max(Math.min(at[0], width - length), 0);
      const isFree = (y) => !taken.some(
        ([start, end, row]) => x < end && start < x + length && Math.abs(y - row) < 1.15 * size);
      const y = [0.4, 1.6].map((rise) => Math.max(at[1] - rise * size, size)).find(isFree);
      if (y === undefined) continue;
      taken.push([x, x + length, y]);
      view.append(svg("text", { x, y, class: kind, "font-size": size }, tag));
    }
  }

  function drawAbove(frame) {
    const side = zoomed ? reach / 2 : reach, view = byId("above");
    view.setAttribute("viewBox", `${-side / 2} ${-side} ${side} ${side}`);
    const size = 11 / (view.getScreenCTM()?.a || 1), [left, right] = frame.edges;
    const rings = ticksTo(side, 7).filter((radius) => radius > 0 && radius < side - 2 * size);
    const square = { x: -reach / 2, y: -reach, width: reach, height: reach };
    view.replaceChildren(
      svg("path", { class: "guide", d: `M${left * reach} ${-reach}L0 0L${right * reach} ${-reach}` }),
      ...rings.map((r) => svg("circle", { class: "guide", r })),
      ...["occupancy", "lidar"]
        .filter((layer) => frame[layer] && !hidden.has(layer))
        .map((layer) => svg("image", { href: frame[layer], class: layer, ...square })),
      ...rings.map((r) => {
        const x = Math.min(0.8 * r, side / 2 - 3 * size), y = -Math.sqrt(r * r - x * x);
        return svg("text", { x, y, "font-size": size }, `${r} m`);
      }),
      ...visible(frame).filter((shape) => shape.above).map((shape) => outline(shape, shape.above)),
    );
  }

  function show(index) {
    shown = Math.max(0, Math.min(index, frames.length - 1));
    const frame = frames[shown];
    byId("slider").value = frame.number;
    byId("slider").setAttribute("aria-valuetext", frame.name);
    byId("frame-name").textContent = frame.name;
    byId("frame-place").textContent = `${frame.number + 1} of ${count}`;
    byId("frame-summary").textContent = frame.summary;
    for (const end of ["x1", "x2"]) byId("cursor")?.setAttribute(end, frame.number);
    for (const button of byId("worst").children) {
      button.setAttribute("aria-pressed", Number(button.value) === frame.number);
    }
    drawCamera(frame);
    drawAbove(frame);
  }

  function nearest(number) {
    const gaps = frames.map((frame) => Math.abs(frame.number - number));
    return gaps.indexOf(Math.min(...gaps));
  }

  function play(on) {
    clearInterval(playing);
    playing = on ? setInterval(() => show((shown + 1) % frames.length), 125) : null;
    byId("play").setAttribute("aria-pressed", on);
  }

  function go(index) {
    play(false);
    show(index);
  }

  function rankBy({ values, worst }) {
    const top = values.reduce((a, b) => Math.max(a, b)), half = Math.max(0.42, count / 1200);
    const bars = (numbers) => numbers
      .map((n) => `M${n - half} 1v${-values[n] / top}h${2 * half}V1z`).join("");
    byId("strip").setAttribute("viewBox", `0 0 ${Math.max(count - 1, 1)} 1`);
    byId("strip").replaceChildren(
      svg("path", { d: bars([...values.keys()]) }),
      svg("path", { d: bars(worst), class: "worst" }),
      svg("line", { id: "cursor", y1: 0, y2: 1 }),
    );
    byId("worst").replaceChildren(...worst.map((number) => {
      const { name } = frames[nearest(number)];
      const button = html("button", { value: number, title: name }, name);
      button.onclick = () => go(nearest(number));
      return button;
    }));
    go(nearest(worst[0] ?? 0));
  }

  for (const [layer, name] of Object.entries(LAYERS)) {
    if (!frames.some((frame) => frame[layer] || frame.shapes.some(({ kind }) => kind === layer))) continue;
    const box = html("input", { type: "checkbox" });
    box.checked = !hidden.has(layer);
    box.onchange = () => {
      hidden[box.checked ? "delete" : "add"](layer);
      show(shown);
    };
    byId("layers").append(html("label", { class: layer }, box, name));
  }

  byId("slider").max = count - 1;
  byId("slider").oninput = (event) => go(nearest(Number(event.target.value)));
  byId("strip").onclick = (event) => {
    const { left, width } = byId("strip").getBoundingClientRect();
    go(nearest(((event.clientX - left) / width) * (count - 1)));
  };
  byId("previous").onclick = () => go(shown - 1);
  byId("next").onclick = () => go(shown + 1);
  byId("play").onclick = () => play(playing === null);
  byId("zoom").onclick = () => {
    byId("zoom").setAttribute("aria-pressed", (zoomed = !zoomed));
    show(shown);
  };
  addEventListener("resize", () => show(shown));
  addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!step || event.altKey || event.ctrlKey || event.metaKey || event.target.tagName === "SELECT") return;
    event.preventDefault();
    go(shown + step);
  });

  byId("measure").append(...measures.map(({ name }) => html("option", {}, name)));
  byId("measure").onchange = (event) => rankBy(measures[event.target.selectedIndex]);
  if (measures.length) {
    rankBy(measures[0]);
  } else {
    byId("ranking").hidden = true;
    byId("strip").remove();
    show(0);
  }
}

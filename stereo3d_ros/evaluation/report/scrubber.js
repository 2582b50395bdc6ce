// Steps through the frames, ranks them, and keeps the page's address a link to what is shown.
{
  const { count, reach, measures, frames } = dataOf("frame-data");
  const CELLS = ["false-cells", "missed-cells"];
  let shown = 0, playing = null, measure = null, remembered = null;

  const panning = new Panning(byId("above"), () => squareAround(frames[shown], reach), () => draw());
  const readout = new Readout(panning, () => {
    play(false);
    const place = readout.box?.shapes[0].above;
    if (place) panning.reveal(place.bounds);
    byId("link").href = link();
  });

  function draw() {
    drawCamera(frames[shown]);
    drawAbove(frames[shown], panning.square);
    readout.mark();
  }

  function show(index) {
    index = clamp(index, 0, frames.length - 1);
    if (index !== shown) readout.picked = readout.hovered = null;
    const { number, name, summary } = frames[(shown = index)];
    byId("slider").value = number;
    byId("slider").setAttribute("aria-valuetext", name);
    byId("frame-name").textContent = name;
    byId("frame-place").textContent = `${number + 1} of ${count}`;
    byId("frame-summary").textContent = summary;
    byId("link").href = link();
    byId("notice").textContent = "";
    for (const box of byId("layers").querySelectorAll("input")) box.checked = !hiddenLayers.has(box.value);
    if (measure) {
      byId("strip-value").textContent = measure.values[number] + measure.unit;
      for (const end of ["x1", "x2"]) byId("cursor").setAttribute(end, number);
      for (const button of byId("worst").children) {
        button.setAttribute("aria-pressed", Number(button.value) === number);
      }
    }
    readout.list(shownBoxes(frames[shown]));
    draw();
  }

  function nearest(number) {
    const gaps = frames.map((frame) => Math.abs(frame.number - number));
    return gaps.indexOf(Math.min(...gaps));
  }

  function play(on) {
    clearInterval(playing);
    playing = on ? setInterval(() => show((shown + 1) % frames.length), 125) : null;
    byId("play").textContent = on ? "Pause" : "Play";
  }

  function go(index) {
    play(false);
    show(index);
  }

  // Gives the index of the worst frame, which the caller then shows.
  function rankBy(chosen) {
    const { name, meaning, unit, values, worst, cellsReach } = chosen;
    const top = values.reduce((a, b) => Math.max(a, b)), half = Math.max(0.42, count / 1200);
    const end = Math.max(count - 1, 1);
    const bars = (numbers) => numbers.filter((n) => values[n])
      .map((n) => `M${Math.max(n - half, 0)} 1v${-values[n] / top}H${Math.min(n + half, end)}V1z`).join("");
    byId("measure").value = name;
    byId("strip-meaning").textContent = `${meaning}: at most ${top}${unit}, and here`;
    byId("strip").setAttribute("viewBox", `0 0 ${end} 1`);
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
    // Wrong cells have the colours of wrong boxes, so they come and go with their own ranking.
    for (const layer of CELLS) hiddenLayers[cellsReach ? "delete" : "add"](layer);
    panning.moveTo(cellsReach && squareTo(cellsReach));
    measure = chosen;
    return nearest(worst[0] ?? 0);
  }

  const namesakes = (name) => frames.filter((frame) => frame.name === name);

  function link() {
    const { name, number } = frames[shown], fields = new URLSearchParams({ frame: name });
    if (namesakes(name).length > 1) fields.set("place", number + 1); // a drive played in a loop
    if (measure && measure !== measures[0]) fields.set("by", measure.name);
    if (readout.picked !== null) fields.set("box", readout.picked + 1);
    return `#${fields}`;
  }

  function remember() {
    if (link() !== remembered) history.replaceState(null, "", (remembered = link()));
  }

  function followLink() {
    const { frame: name, place, by, box } = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
    const ranking = measures.find((each) => each.name === by) ?? measures[0];
    const worst = ranking ? rankBy(ranking) : 0;
    const frame = namesakes(name).find(({ number }) => number + 1 === Number(place)) ?? namesakes(name)[0];
    const picked = frame?.boxes[box - 1];
    hiddenLayers.delete(picked?.kind);
    play(false);
    show(frame ? frames.indexOf(frame) : worst);
    readout.pick(picked && box - 1);
    remembered = link();
    if (name === undefined) return;
    if (!frame) byId("notice").append("This page does not hold the frame ", html("bdi", {}, name), ".");
    byId("scrubber").scrollIntoView();
  }

  const used = new Set(frames.flatMap(({ boxes, overlays }) =>
    [...boxes.flatMap(({ shapes }) => shapes), ...overlays].map(({ layer }) => layer)));
  for (const [layer, name] of Object.entries(LAYERS).filter(([layer]) => used.has(layer))) {
    const box = html("input", { type: "checkbox", value: layer });
    box.onchange = () => {
      hiddenLayers[box.checked ? "delete" : "add"](layer);
      show(shown);
    };
    byId("layers").append(html("label", { class: layer }, box, name));
  }

  const step = (by) => () => go(shown + by);
  byId("previous").onclick = step(-1);
  byId("next").onclick = step(1);
  byId("play").onclick = () => play(playing === null);
  // A focused table keeps the arrow keys, to scroll with.
  for (const table of document.querySelectorAll(".table")) {
    table.onkeydown = (event) => event.stopPropagation();
  }
  onKeys(window, { ArrowLeft: step(-1), ArrowRight: step(1) });
  // The slider's own steps would fall between the frames that the page holds.
  onKeys(byId("slider"), { ArrowDown: step(-1), ArrowUp: step(1), PageDown: step(-10), PageUp: step(10) });
  byId("slider").max = count - 1;
  byId("slider").oninput = (event) => go(nearest(Number(event.target.value)));
  byId("strip").onclick = (event) => {
    const { left, width } = byId("strip").getBoundingClientRect();
    go(nearest(((event.clientX - left) / width) * (count - 1)));
  };
  byId("measure").append(...measures.map(({ name }) => html("option", {}, name)));
  byId("measure").onchange = (event) => go(rankBy(measures[event.target.selectedIndex]));
  byId("ranking").hidden = !measures.length;

  byId("link").onclick = async (event) => {
    event.preventDefault();
    play(false);
    history.replaceState(null, "", link());
    try {
      await navigator.clipboard.writeText(location.href);
      byId("notice").textContent = "The link is copied.";
    } catch {
      byId("notice").textContent = "Copy the link from the address bar.";
    }
  };
  // Only once a drag or a held key has ended, as browsers ignore an address that changes too often.
  for (const type of ["keyup", "pointerup", "click", "change"]) addEventListener(type, remember);
  addEventListener("resize", draw);
  addEventListener("hashchange", followLink);
  followLink();
}

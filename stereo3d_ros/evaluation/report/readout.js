// Lists a frame's boxes, and tells of the one that is pointed at, tapped or focused.

class Readout {
  // `onPick` follows the user's choice of a box, or of none.
  constructor(panning, onPick) {
    Object.assign(this, { onPick, boxes: [], picked: null, hovered: null });
    this.hint = byId("readout").firstChild;
    for (const view of [byId("camera"), byId("above")]) {
      // Another click on the same pile of boxes goes on to the next of them.
      let clicked = "";
      const isOpen = (pile) => String(pile) === clicked && pile.includes(this.picked);
      view.onpointermove = (event) => {
        const pile = event.pointerType === "touch" ? [] : this.under(view, event);
        this.hover(isOpen(pile) ? null : pile[0]);
      };
      view.onpointerleave = () => this.hover(null);
      view.onpointerup = (event) => {
        if (event.button || (view === panning.view && panning.wasDragged)) return;
        const pile = this.under(view, event);
        this.pick(pile[isOpen(pile) ? (pile.indexOf(this.picked) + 1) % pile.length : 0]);
        clicked = String(pile);
      };
    }
    onKeys(byId("scrubber"), { Escape: () => this.pick(null) });
  }

  // The box that the user chose, if any.
  get box() {
    return this.boxes.find(({ index }) => index === this.picked);
  }

  list(boxes) {
    const list = byId("boxes");
    if (list.contains(document.activeElement)) list.focus({ preventScroll: true });
    this.boxes = boxes;
    list.replaceChildren(...boxes.map((box) => {
      const button = html("button", { class: box.kind, "data-box": box.index }, ...Readout.titleOf(box));
      if (box.range) button.append(` · ${box.range}`);
      button.onfocus = button.onclick = () => this.pick(box.index);
      button.onpointermove = (event) => event.pointerType === "touch" || this.hover(box.index);
      button.onpointerleave = () => this.hover(null);
      return button;
    }));
  }

  static titleOf({ key, name, kind, flags }) {
    const verdict = { found: ["found"], ignored: [LAYERS.ignored] }[kind] ?? [];
    return [key ? `${key} ` : "", html("bdi", {}, name), ["", ...verdict, ...flags].join(", ")];
  }

  // The boxes whose tag or shape is at the pointer. The one whose middle is nearest comes first.
  under(view, { clientX, clientY, pointerType }) {
    const toView = view.getScreenCTM().inverse(), slack = (pointerType === "touch" ? 14 : 3) * toView.a;
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(toView);
    const gap = ([left, top, right, bottom]) =>
      Math.hypot(x - clamp(x, left, right), y - clamp(y, top, bottom));
    const toMiddle = ([left, top, right, bottom]) =>
      Math.hypot(x - (left + right) / 2, y - (top + bottom) / 2);
    const hits = this.boxes.flatMap((box) =>
      boundsIn(view.id, [box])
        .filter((each) => gap(each) <= slack).map((each) => [toMiddle(each), box.index]));
    const tag = document.elementFromPoint(clientX, clientY)?.closest(".tag text")?.parentNode;
    if (tag) hits.push([-1, Number(tag.dataset.box)]);
    return [...new Set(hits.sort(([a], [b]) => a - b).map(([, index]) => index))];
  }

  hover(index = null) {
    if (index === this.hovered) return;
    this.hovered = index;
    this.mark();
  }

  pick(index = null) {
    [this.picked, this.hovered] = [index, null];
    this.onPick();
    this.mark();
  }

  // Marks the box in both views and in the list, and gives its facts.
  mark() {
    const box = this.boxes.find(({ index }) => index === this.hovered) ?? this.box;
    byId("views").classList.toggle("marking", Boolean(box));
    for (const element of byId("scrubber").querySelectorAll("[data-box]")) {
      element.classList.toggle("marked", Number(element.dataset.box) === box?.index);
    }
    if (box === this.told) return; // a screen reader would say it all again
    this.told = box;
    byId("readout").replaceChildren(...(box
      ? [html("b", { class: box.kind }, ...Readout.titleOf(box)),
        ...box.facts.map(([name, value]) => html("span", {}, html("small", {}, name), " ", value))]
      : [this.hint]));
  }
}
